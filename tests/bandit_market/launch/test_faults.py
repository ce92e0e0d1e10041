"""Real processes are killed, stopped and interrupted in the middle of a run."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from bandit_market import resume, run, save_market
from tests.harness import children_of, is_alive, random_market, start_cli, until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds processes in /proc")

MARKET = random_market(2, 3)
# Agent b waits at a gate in round 100, so that each fault strikes at a known point.
GATED = """
import os, pathlib, time

def gated(world):
    while True:
        while world.round == 100 and not os.path.exists("open"):
            pathlib.Path("waiting").touch()
            time.sleep(0.02)
        changed = world.round == 50 and os.path.exists("changed")
        yield (int(world.rng.integers(world.arms)) + changed) % world.arms
"""


class Stage:
    def __init__(self, folder):
        self.folder = folder
        (folder / "gated.py").write_text(GATED)
        save_market(MARKET, folder / "market.json")

    def start(self, *extra):
        options = ["--market", "market.json", "--agent-policy", "b=gated.py:gated"]
        options += ["--rounds", 200, "--trials", 3, "--out", "out", "--json", "--no-replay"]
        self.launcher = start_cli(self.folder, "run", *options, *extra)
        until((self.folder / "waiting").exists)
        self.children = children_of(self.launcher.pid)

    def signal(self, part_of_command, number):
        children = children_of(self.launcher.pid)
        (pid,) = (pid for pid, command in children.items() if part_of_command in command)
        os.kill(pid, number)

    def open_gate(self):
        (self.folder / "open").touch()

    def finish(self, status):
        output, errors = self.launcher.communicate()
        assert self.launcher.returncode == status, errors
        until(lambda: not any(map(is_alive, self.children)), 10)
        return output, errors

    def calm_digest(self):
        overrides = {"b": f"{self.folder}/gated.py:gated"}
        quick = {"in_process": True, "replay": False}
        return run(MARKET, agent_policies=overrides, rounds=200, trials=3, **quick).digest

    def assert_undisturbed(self, output):
        assert json.loads(output)["digest"] == self.calm_digest()

    def assert_resumes(self):
        self.open_gate()
        resumed = resume("out", in_process=True, replay=False, figure=False)
        assert resumed.digest == self.calm_digest()


@pytest.fixture
def stage(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stage = Stage(tmp_path)
    yield stage
    with stage.launcher:
        stage.launcher.kill()


def test_killed_agents_are_replaced_and_the_digest_is_the_same(stage):
    stage.start()
    stage.signal("ucb-d4", signal.SIGKILL)
    stage.signal("gated.py", signal.SIGKILL)
    stage.open_gate()
    output, errors = stage.finish(0)
    assert "agent a was killed by signal 9; restarting it" in errors
    stage.assert_undisturbed(output)


def test_an_agent_that_is_killed_too_often_ends_the_run(stage):
    stage.start("--restarts", 1)
    (stage.folder / "waiting").unlink()
    stage.signal("ucb-d4", signal.SIGKILL)
    until(
        lambda: any(
            "ucb-d4" in command
            for pid, command in children_of(stage.launcher.pid).items()
            if pid not in stage.children
        )
    )
    stage.signal("ucb-d4", signal.SIGKILL)
    assert "bandit-market: agent a was killed by signal 9" in stage.finish(1)[1]


def test_a_replacement_that_plays_differently_is_named_with_the_round(stage):
    stage.start()
    (stage.folder / "changed").touch()
    stage.signal("gated.py", signal.SIGKILL)
    errors = stage.finish(1)[1]
    assert "agent b" in errors
    assert "proposed differently in round 50" in errors
    (stage.folder / "changed").unlink()
    stage.assert_resumes()


def test_an_agent_that_is_stopped_for_a_while_costs_only_time(stage):
    stage.start()
    stage.signal("gated.py", signal.SIGSTOP)
    stage.open_gate()
    with pytest.raises(subprocess.TimeoutExpired):
        stage.launcher.wait(2.5)  # long enough for the other agent to resend
    stage.signal("gated.py", signal.SIGCONT)
    stage.assert_undisturbed(stage.finish(0)[0])


def test_an_agent_that_stays_stopped_is_named_and_the_run_resumes(stage):
    stage.start("--timeout", 3)
    stage.signal("gated.py", signal.SIGSTOP)
    errors = stage.finish(1)[1]
    assert "gave up after 3 s of waiting for agent b to propose in round 100" in errors
    stage.assert_resumes()


def test_a_killed_server_is_named_and_the_run_resumes(stage):
    stage.start()
    journal = stage.folder / "out/journal.bin"
    until(lambda: journal.stat().st_size > 700)
    stage.signal("server_process", signal.SIGKILL)
    errors = stage.finish(1)[1]
    assert "the server was killed by signal 9" in errors
    assert "bandit-market resume out" in errors
    stage.open_gate()
    stage.launcher = start_cli(stage.folder, "resume", "out", "--json", "--no-replay")
    stage.assert_undisturbed(stage.finish(0)[0])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda n: n.name)
def test_an_interrupt_prints_the_results_so_far_and_how_to_go_on(stage, number):
    stage.start()
    stage.launcher.send_signal(number)
    output, errors = stage.finish(130)
    assert (json.loads(output)["rounds_played"], json.loads(output)["finished"]) == (99, False)
    assert "bandit-market resume out" in errors
    stage.assert_resumes()


def test_a_killed_launcher_leaves_no_child_and_no_socket(stage):
    stage.start()
    (keeper,) = (command for command in stage.children.values() if command.startswith("/bin/sh"))
    scratch = Path(keeper.split()[-1])
    assert len(stage.children) == 4
    assert {path.suffix or path.name for path in scratch.iterdir()} == {".code", "socket"}
    stage.launcher.kill()
    stage.finish(-signal.SIGKILL)
    assert not scratch.exists()
