import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def python_in(page):
    return re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_example_runs(tmp_path):
    subprocess.run([sys.executable, "-c", python_in("docs/api.md")], cwd=tmp_path, check=True)
    assert (tmp_path / "first/regret.png").exists()


def test_the_readmes_policy_plays(cli, tmp_path):
    (tmp_path / "greedy.py").write_text(python_in("README.md"))
    done = cli("run", "--policy", "greedy.py:greedy", "--rounds", 20, "--in-process")
    assert done.returncode == 0, done.stderr
