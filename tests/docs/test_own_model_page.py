"""docs/own-model.md runs as printed, but with few rounds, and in one process."""

import re
import shlex
from pathlib import Path

from bandit_market.__main__ import cli
from protocol.usercode.local_imports import LocalImports

PAGE = Path(__file__).parents[2] / "docs/own-model.md"


def test_the_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = PAGE.read_text().replace("500", "20").replace("trials=5", "trials=5, in_process=True")
    model, *scripts = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    [commands] = re.findall(r"```sh\n(.*?)```", text, re.DOTALL)
    Path("model.py").write_text(model)
    run, table = (shlex.split(line)[1:] for line in commands.replace("\\\n", "").splitlines())
    cli.main([*run, "--in-process"], standalone_mode=False)
    capsys.readouterr()
    cli.main(table, standalone_mode=False)
    assert "switches" in capsys.readouterr().out
    with LocalImports(tmp_path):  # so that `model` is forgotten
        exec("\n".join(scripts).replace("}, in_process", "}, jobs=1, in_process"), script := {})
    assert script["result"].measures["switches"].by_trial.min() >= 1
    assert len(script["found"].results) == 2
