"""Fresh markets, arms that learn and recorded values, however the run is played."""

import os
import signal
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

from agent_client import Hold
from bandit_market import RunError, generate, resume, run

MARKET = generate("random", 3, 2, seats=2, seed=4)
MODELS = [{"fresh_markets": True, "arm_policy": "ucb"}, {"arm_policy": "leader"}]


def wanderer(world, records=True):
    """Once it has recorded a while, it meets each fault that a file in the folder asks for."""
    total = 0
    while True:
        if world.round > 30:
            if Path("fail").exists():
                raise ValueError("asked to")
            with suppress(FileNotFoundError):
                Path("die").unlink()
                os.kill(os.getpid(), signal.SIGKILL)
        if records:
            world.record(total=total)
        total += (yield Hold(world.rng.integers(world.arms), world.rng.integers(1, 5))).reward


def play(policy=wanderer, **options):
    return run(MARKET, policy, rounds=60, trials=4, figure=False, replay=False, **options)


def facts(result):
    recorded = result.records["total"]
    return result.digest, {agent: [part.tolist() for part in recorded[agent]] for agent in recorded}


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_lanes_holds_and_recording_change_nothing(model):
    calm = play(in_process=True, **model)
    for options in ({"lanes": 1}, {"lanes": 3}, {"holds": False}):
        assert facts(play(in_process=True, **model, **options)) == facts(calm)
    assert play(partial(wanderer, records=False), in_process=True, **model).digest == calm.digest
    assert play(in_process=True).digest != calm.digest


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_neither_do_a_resume_and_a_restart(model, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    calm = play(in_process=True, **model)
    (tmp_path / "fail").touch()
    with pytest.raises(RunError, match="asked to"):
        play(in_process=True, lanes=3, out="out", **model)
    (tmp_path / "fail").unlink()
    (tmp_path / "die").touch()
    assert facts(resume("out", figure=False, replay=False)) == facts(calm)
    assert "restarting it" in caplog.text
