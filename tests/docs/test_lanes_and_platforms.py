"""The code in docs/lanes.md and docs/platforms.md runs as printed."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

from benchmarks import user_code

DOCS = Path(__file__).parents[2] / "docs"


def code_of(page, language="python"):
    return "".join(re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL))


def output_of(code, folder):
    (folder / "example.py").write_text(code)
    return subprocess.check_output([sys.executable, "example.py"], cwd=folder, text=True)


def test_the_policies_on_lanes_keep_their_lanes_apart(tmp_path):
    last = "bm.run(market, sometimes_random, rounds=50, in_process=True)"
    code = f"{code_of('lanes.md')}print(fast.replayed, {last}.replayed)"
    assert output_of(code, tmp_path) == "True True\n"


def test_the_benchmark_times_the_pages_own_policies():
    for function in user_code.ucb, user_code.ucb_on_lanes:
        assert inspect.getsource(function).partition("]:\n")[2] in code_of("lanes.md")


def test_the_platform_prints_what_the_page_says(tmp_path):
    assert output_of(code_of("platforms.md"), tmp_path) == code_of("platforms.md", "text")
