"""A mistake in a user's policy is shown at the user's own file and line."""

import bdb
import linecache
import re

import numpy as np
import pytest

from agent_client import policy
from bandit_market import InputError, RunError, run
from bandit_market.launch import run as start
from bandit_market.launch.policy_spec import PolicySpec

HEAD = "from agent_client import *\nimport numpy as np\n\ndef mine(world):\n"  # then line 5


@pytest.mark.parametrize(
    ("body", "line", "words"),
    [
        ("yield 0\n1 / 0", 6, "ZeroDivisionError: division by zero, at `1 / 0`"),
        ("yield 0\nyield world.arms", 6, "in round 2, there is no arm 6: arms are 0 to 5"),
        ("yield 2**16", 5, "there is no arm 65536"),
        ("yield 0.0", 5, "arms are whole numbers, not 0.0"),
        ("yield True", 5, "arms are whole numbers, not True"),
        ("yield [0, 1]", 5, "shape"),
        ("yield Hold(0, 0)", 5, "a hold lasts"),
        ("yield estimate_index(world)", 5, "write `yield from estimate_index(…)`"),
        ("outcome = yield 0\noutcome.winners[0]", 6, "`winners` is None at own feedback"),
        ("yield 0\nyield from walk(world, [9])", 6, "there is no arm 9"),
        ("yield 0\nyield from communicate(world, 1, 'x')", 6, "communicate"),
        ("yield np.random.default_rng('x')", 5, "TypeError"),
        ("def inner():\n    yield -2\nyield from inner()", 6, "there is no arm -2"),
        ("yield 0\nraise SystemExit", 6, "SystemExit"),
        ("yield 0", 4, "the policy ended before round 2"),
        ("return 0", 4, "must use `yield`"),
    ],
)
def test_a_mistake_in_play_names_its_line(tmp_path, body, line, words):
    file = tmp_path / "mine.py"
    file.write_text(HEAD + "".join(f"    {text}\n" for text in body.splitlines()))
    with pytest.raises(RunError) as caught:
        run(policy=f"{file}:mine", rounds=10, trials=2, in_process=True)
    assert f"{file}, line {line}: " in str(caught.value)
    assert words in str(caught.value)


def test_a_value_for_each_arm_in_place_of_each_lane_is_put_down_to_the_axis():
    @policy(lanes=True)
    def across(world):
        yield np.zeros((world.lanes, world.arms)).argmax(axis=0)

    with pytest.raises(RunError, match=r"shape \(6,\) .* shape \(3,\).* axis=0 gives in place of"):
        run(policy=across, rounds=2, trials=3, in_process=True)


@pytest.mark.parametrize("text", ["def mine(:", "import no_such_module", "@policy\ndef f(): ..."])
def test_a_mistake_in_loading_names_its_line(tmp_path, text):
    file = tmp_path / "mine.py"
    file.write_text(f"from agent_client import policy\n{text}\n")
    with pytest.raises(InputError, match=r"mine\.py, line 2: \w+Error"):
        run(policy=f"{file}:mine")


def test_the_line_reaches_the_user_from_an_agents_own_process(cli, tmp_path):
    (tmp_path / "mine.py").write_text(HEAD + "    yield 0\n    yield {}['key']\n")
    done = cli("run", "--policy", "mine.py:mine", "--generate", "serial-dictatorship", "--agents=1")
    assert done.returncode == 1
    assert "mine.py, line 6: KeyError: 'key', at `yield {}['key']`" in done.stderr
    assert "Traceback" not in done.stderr


def test_the_users_callers_are_shown_too(tmp_path):
    (tmp_path / "sums.py").write_text("def mean(xs):\n    return sum(xs) / len(xs)\n")
    (tmp_path / "mine.py").write_text(HEAD + "    import sums\n    yield sums.mean([])\n")
    with pytest.raises(RunError) as caught:
        run(policy=f"{tmp_path}/mine.py:mine", in_process=True)
    assert str(caught.value).replace(f"{tmp_path}/", "").splitlines() == [
        "trial 1, agent a: sums.py, line 2: ZeroDivisionError: division by zero,"
        " at `return sum(xs) / len(xs)`",
        "  called from mine.py, line 6, at `yield sums.mean([])`",
    ]


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ("{}[0]", "line 4: KeyError: 0, at `return {}[0]`"),
        ("99", "line 3: in round 1, there is no"),
    ],
)
def test_a_mistake_in_a_cell_names_its_line_once_the_cell_is_gone(choice, words, monkeypatch):
    cell = "class Mine:\n    def __init__(self, world): ...\n    def choose(self):\n"
    cell += f"        return {choice}\n    def observe(self, outcome): ...\n"
    name, namespace = "/tmp/ipykernel_7/123.py", {"__name__": "__main__"}
    monkeypatch.setitem(linecache.cache, name, (len(cell), None, cell.splitlines(True), name))
    exec(compile(cell, name, "exec"), namespace)
    spec = PolicySpec.of(namespace["Mine"])
    monkeypatch.undo()
    with pytest.raises(RunError, match=re.escape(f"a notebook cell, {words}")):
        start.run(policy=spec, in_process=True)


@pytest.mark.parametrize(
    ("terminal", "words"), [(True, "you quit the debugger"), (False, "only in a terminal")]
)
def test_leaving_the_debugger_is_said_in_words(monkeypatch, terminal, words):
    def mine(world):
        yield 0
        raise bdb.BdbQuit

    monkeypatch.setattr("os.isatty", lambda _: terminal)
    with pytest.raises(RunError, match=words):
        run(None, mine, rounds=3, trials=1, in_process=True)
