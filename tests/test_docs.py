import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def python_in(page):
    return re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r'(?:\]\(|src=")(?!https?:)([^)#"]*)#?([^)"]*)', page.read_text()
    ):
        file = page.parent / target if target else page
        assert file.exists(), target
        assert not anchor or anchor in anchors_of(file), f"{target}#{anchor}"


def test_the_api_example_runs(tmp_path):
    subprocess.run([sys.executable, "-c", python_in("docs/api.md")], cwd=tmp_path, check=True)
    assert (tmp_path / "first/regret.png").exists()


def test_the_readmes_example_plays_its_function(tmp_path):
    (tmp_path / "example.py").write_text(python_in("README.md").replace("=1000", "=40"))
    printed = subprocess.check_output([sys.executable, "example.py"], cwd=tmp_path, text=True)
    assert "greedy" in printed
    assert "40 rounds" in printed
