"""docs/experiments.md runs as printed, but with few rounds and trials, and in one process."""

import re
import runpy
import shlex
from pathlib import Path

import matplotlib

from bandit_market.__main__ import cli

PAGE = Path(__file__).parents[2] / "docs" / "experiments.md"


def test_the_page_leads_from_a_policy_to_three_panels_and_a_table(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    for language, code in re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text(), re.DOTALL):
        if language != "sh":
            small = re.sub(r"rounds = \d+\ntrials = \d+", "rounds = 20\ntrials = 2", code)
            Path(code.split()[1]).write_text(small)
            continue
        program, *words = shlex.split(code)
        if program == "python":
            with matplotlib.rc_context({"backend": "agg"}):
                figure = runpy.run_path(words[0])["figure"]
            continue
        if words[0] == "study":
            words += ["--in-process", "--jobs=1", "--no-replay"]
        cli.main(words, standalone_mode=False)
    assert "--where" not in caplog.text  # no panel mixes the two sweeps
    [legend] = figure.legends
    assert [text.get_text() for text in legend.texts] == ["Ours", "CA-UCB", "Centralized UCB"]
    assert [len(panel.lines) for panel in figure.axes] == [3, 3, 3]
    image, table = re.findall(r"\\in\w+\{(.*?)\}", Path("paper.tex").read_text())
    assert b"/FontFile2" in Path(image).read_bytes()
    assert Path(table).read_text().count("\nOurs & ") == 1
