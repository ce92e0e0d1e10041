"""The code in docs/tutorial.md and docs/agents.md runs as printed, but smaller."""

import os
import re
import subprocess
import sysconfig
from pathlib import Path

import pytest

import bandit_market

ROOT = Path(__file__).parents[2]


def blocks(page, language=r"\w+"):
    text = (ROOT / "docs" / page).read_text()
    return re.findall(rf"^```({language})\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


def test_the_tutorial_leads_from_an_empty_folder_to_figures(tmp_path):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "capture_output": True}
    output = ""
    for language, code in blocks("tutorial.md"):
        if language == "python":
            (tmp_path / code.splitlines()[0].removeprefix("# ")).write_text(code)
        elif language == "sh":
            short = code.replace(
                "--rounds 2000 --trials 10", "--rounds 300 --trials 3 --in-process"
            )
            short = short.replace(" check ", " check --rounds 10 ")
            done = subprocess.run(["sh", "-ec", short], text=True, **options)
            output = (done.stdout + done.stderr).replace(f"{tmp_path}/", "")
            assert done.returncode == (1 if "buggy.py" in code else 0), output
        else:
            assert code.strip() in output
    for figure in ("regret.png", "timeline.png"):
        assert (tmp_path / "first" / figure).read_bytes().startswith(b"\x89PNG")
    buggy = tmp_path / "buggy.py"
    buggy.write_text(buggy.read_text().replace("total / count", "total / max(count, 1)"))
    mended = {"policy": f"{buggy}:sample", "rounds": 100, "trials": 10, "replay": False}
    assert bandit_market.run(**mended, in_process=True).finished
    assert (tmp_path / "my_policy.py").read_text() == (ROOT / "examples/my_policy.py").read_text()


@pytest.mark.parametrize("name", ["epsilon_greedy", "first_free"])
def test_the_references_policies_play_alike_on_any_lanes(name, tmp_path):
    [code] = [code for _, code in blocks("agents.md", "python") if f"def {name}(" in code]
    (tmp_path / "mine.py").write_text(code)
    options = {"policy": f"{tmp_path}/mine.py:{name}", "rounds": 30, "trials": 3, "replay": False}
    one, three = (bandit_market.run(**options, lanes=n, in_process=True) for n in (1, 3))
    assert one.digest == three.digest
