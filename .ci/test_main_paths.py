"""A short visit to every dependency, which .ci/versions makes with old and with new versions."""

import json
import re
import shlex
from pathlib import Path

import openpyxl
import pytest

import bandit_market as bm
from bandit_market.__main__ import cli

ROOT = Path(__file__).parents[1]
SMALL = "--rounds 40 --trials 2"
# Of `ucb-d4` below. It must not depend on the version of Python or of a library.
DIGEST = "0f2f01bff6da7fbe"
FILES = {
    "mine.py": "def stay(world):\n    while True:\n        yield 0\n",
    "study.toml": 'format = 1\nmarkets = ["chosen.toml"]\npolicies = ["ucb-d4", "mine.py:stay"]\n',
}
COMMANDS = f"""
generate spc --agents 2 -o m.yaml
import choices choices.xlsx -o chosen.toml
describe m.yaml
policies
run --market m.yaml {SMALL} --out one
resume one --in-process
timeline one
compare --market m.yaml {SMALL} --in-process --jobs 1 --out three
plot three --measure worst_regret -o regret.pdf
table three -o table.tex
study study.toml {SMALL} --in-process --jobs 1 --out studied
run --help
"""


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_main_commands():
    for name, text in FILES.items():
        Path(name).write_text(text)
    book = openpyxl.Workbook()
    for row in ("name first second", "ann Kiln Loom", "bob Loom Kiln"):
        book.active.append(row.split())
    book.save("choices.xlsx")
    for command in COMMANDS.strip().splitlines():
        assert not cli.main(shlex.split(command), standalone_mode=False), command
    assert json.loads(Path("one/summary.json").read_text())["digest"].startswith(DIGEST)
    assert Path("regret.pdf").read_bytes().startswith(b"%PDF")
    assert "ucb-d4" in Path("table.tex").read_text()
    assert set(bm.load_study("studied").to_frame().policy) == {"ucb-d4", "mine.py:stay"}


def test_the_readmes_example():
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    exec(example, notebook := {"__name__": "__main__"})
    assert notebook["result"].replayed


def test_pettingzoo():
    env = bm.parallel_env(bm.generate("spc", 2), rounds=1, seed=0)
    env.reset()
    *_, truncations, _ = env.step({agent: env.action_space(agent).sample() for agent in env.agents})
    assert truncations == {"a": True, "b": True}


def test_dask():
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    options = {"rounds": 40, "trials": 2, "in_process": True}
    with LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
        results = bm.compare(None, ["ucb-d4"], scheduler=cluster.scheduler_address, **options)
    assert results["ucb-d4"].digest == bm.run(**options).digest
