"""docs/experiments.md runs as printed, but with few rounds and trials, and in one process."""

import re
import shlex
from pathlib import Path

from bandit_market.__main__ import cli

PAGE = Path(__file__).parents[2] / "docs" / "experiments.md"


def test_the_page_leads_from_a_policy_to_four_figures_and_a_table(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    for language, code in re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text(), re.DOTALL):
        if language != "sh":
            small = re.sub(r"rounds = \d+\ntrials = \d+", "rounds = 20\ntrials = 2", code)
            Path(code.split()[1]).write_text(small)
            continue
        for line in code.splitlines():
            _, *words = shlex.split(line)
            here = ["--in-process", "--jobs=1"] * (words[0] == "study")
            cli.main([*words, *here], standalone_mode=False)
    assert "--where" not in caplog.text  # no figure mixes the two sweeps
    *figures, table = re.findall(r"\\in\w+\{(.*?)\}", Path("paper.tex").read_text())
    assert len({Path(name).read_bytes() for name in figures}) == 4
    assert all(b"/FontFile2" in Path(name).read_bytes() for name in figures)
    assert all(word in Path(table).read_text() for word in (r"\toprule", "Ours", "CA-UCB"))
