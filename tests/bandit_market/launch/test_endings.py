"""However a run ends, its policies are closed and get time to save."""

import os
import shlex
import signal
import sys

import pytest

from bandit_market import Interrupted, RunError, run
from tests.harness import random_market

MARKET = random_market(2, 3)
SMALL = {"rounds": 20, "trials": 3}
BOTH_WAYS = pytest.mark.parametrize("in_process", [False, True], ids=["processes", "in-process"])
SAVER = """
import contextlib, os, pathlib, time, uuid

def saver(world, then="", at=0):
    try:
        while True:
            if world.round == at:
                with contextlib.suppress(FileExistsError):
                    os.mkdir("once")  # which only one of the agents can do
                    eval(then)
            yield 0
    finally:
        time.sleep(0.05)
        pathlib.Path(f"{uuid.uuid4().hex}.log").touch()

class Spoiler:
    def __init__(self, world): ...
    def choose(self): return 0
    def observe(self, outcome): ...
    def close(self): raise OSError("no room")
"""
OUTSIDER = """
import pathlib, sys, time
from agent_client.__main__ import main
seconds = float(sys.argv.pop())
try:
    main()
finally:
    time.sleep(seconds)
    pathlib.Path("outsider.log").touch()
"""


@pytest.fixture(autouse=True)
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(SAVER)
    return lambda: len(list(tmp_path.glob("*.log")))


def outsider(seconds):
    return "exec:" + shlex.join([sys.executable, "-c", OUTSIDER, str(seconds)])


@BOTH_WAYS
def test_every_trial_of_every_agent_saves(in_process, saved):
    run(MARKET, "mine.py:saver", lanes=2, in_process=in_process, **SMALL)
    assert saved() == 6


@BOTH_WAYS
def test_they_save_on_ctrl_c_too(in_process, saved):
    interrupt = f"os.kill({os.getpid()}, {signal.SIGINT:d})"

    def interrupting(world):
        namespace = {}
        exec(SAVER, namespace)
        yield from namespace["saver"](world, interrupt, 5)

    with pytest.raises(Interrupted):
        run(MARKET, interrupting, rounds=10**8, trials=3, in_process=in_process)
    assert saved() == 6


@BOTH_WAYS
def test_they_save_when_one_fails(in_process, saved):
    others = {} if in_process else {"b": outsider(0.2)}
    with pytest.raises(RunError, match="ZeroDivisionError"):
        policy = "mine.py:saver:then=1/0,at=5"
        run(MARKET, policy, agent_policies=others, in_process=in_process, **SMALL)
    assert saved() == (4 if others else 6)


@BOTH_WAYS
def test_a_failure_to_close_is_told_and_costs_no_results(in_process, caplog):
    assert run(MARKET, "mine.py:Spoiler", in_process=in_process, replay=False, **SMALL).finished
    assert "while closing the policy" in caplog.text
    assert "mine.py, line 20: OSError: no room" in caplog.text


def test_an_outside_agent_has_the_time_out_to_exit(saved, caplog):
    lineup = {"a": outsider(0.2), "b": outsider(1000)}
    assert run(MARKET, agent_policies=lineup, timeout=5, **SMALL).finished
    assert saved() == 1
    assert "waiting up to 5 s for agent" in caplog.text
    assert "ended agent b before" in caplog.text
