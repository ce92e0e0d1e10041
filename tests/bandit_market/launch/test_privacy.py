"""Every byte that reaches an agent at the `own` level, recorded at its socket."""

import json
import shlex
import sys
from dataclasses import replace
from itertools import groupby

import msgpack
import numpy as np
import pytest

from bandit_market import run
from tests.harness import market_of

SPY = """
import json, os, sys, zmq
from agent_client.__main__ import main

record = open(sys.argv.pop(1), "w", buffering=1)
print(json.dumps(dict(os.environ)), file=record)
receive = zmq.Socket.recv

def recording(socket, *args, **options):
    frame = receive(socket, *args, **options)
    if socket.type == zmq.DEALER:
        print(bytes(frame).hex(), file=record)
    return frame

zmq.Socket.recv = recording
main()
"""
# Every arm likes the spy best and the second agent next, so nobody's play touches the spy.
MEANS = [[0.9, 0.5, 0.1], [0.8, 0.4, 0.2], [0.7, 0.6, 0.3]]
SEED = 918273645546372819
ALLOWED = {
    "start": {"type", "seq", "agents", "arms", "seeds"},
    "outcome": {"type", "seq", "rounds", "blocked", "rewards"},
    "wait": {"type", "seq"},
    "end": {"type", "seq", "finished"},
}


def spy_on(folder, policy, *, slot=0, means=MEANS, rounds=173, wider=None, **options):
    """The spy's environment, and what it received less the waits and repeats of slow moments."""
    (folder / "spy.py").write_text(SPY)
    command = [sys.executable, folder / "spy.py", folder / "record", "--policy", policy]
    names = ["x", "y", "z"]
    names[slot] = "the-spy"
    market = replace(market_of(means, [[0, 1, 2]] * 3), agents=tuple(names), **wider or {})
    spy = {"the-spy": "exec:" + shlex.join(map(str, command))}
    others = options.pop("others", policy)
    run(market, others, agent_policies=spy, rounds=rounds, trials=4, seed=SEED, **options)
    environment, *lines = (folder / "record").read_text().splitlines()
    frames = [bytes.fromhex(line) for line in lines]
    for message in map(msgpack.unpackb, frames):
        assert message.keys() == ALLOWED[message["type"]]
    answers = (frame for frame in frames if msgpack.unpackb(frame)["type"] != "wait")
    return json.loads(environment), [frame for frame, _ in groupby(answers)]


@pytest.mark.parametrize("feedback", ["own", "public"])
def test_an_agent_is_told_only_the_sizes_its_seeds_and_its_own_outcomes(tmp_path, feedback):
    environment, frames = spy_on(tmp_path, "ucb-d4", slot=2, feedback=feedback)
    start, *outcomes, end = map(msgpack.unpackb, frames)
    assert (start["agents"], start["arms"], len(start["seeds"])) == (3, 3, 4 * 8)
    assert [outcome["seq"] for outcome in outcomes] == list(range(1, 173))
    blocked = np.array([list(outcome["blocked"]) for outcome in outcomes])
    rewards = np.array([np.frombuffer(outcome["rewards"]) for outcome in outcomes])
    assert set(zip(blocked.flat, rewards.flat, strict=True)) == {(0, 0), (0, 1), (1, 0)}
    assert end["type"] == "end"
    assert SEED.to_bytes(8, "little") not in b"".join(frames)
    assert not any(secret in json.dumps(environment) for secret in (str(SEED), "the-spy"))


@pytest.mark.parametrize("policy", ["ucb-d4", "thompson-da"])
def test_neither_the_horizon_nor_the_means_of_others_show_before_the_end(tmp_path, policy):
    _, frames = spy_on(tmp_path, policy)
    _, longer = spy_on(tmp_path, policy, rounds=300, means=[MEANS[0], *np.flip(MEANS[1:])])
    _, own_changed = spy_on(tmp_path, policy, means=np.flip(MEANS))
    assert len(frames) > 10
    assert longer[: len(frames) - 1] == frames[:-1]
    assert own_changed[:-1] != frames[:-1]


def test_the_arms_rewards_seats_and_refusals_and_the_records_of_others_do_not_show(tmp_path):
    def recording(world):
        while True:
            world.record(secret=1234.5)
            yield world.round % world.arms

    _, frames = spy_on(tmp_path, "thompson-da")
    wider = {
        "capacities": [2, 1, 3],
        "refused": [[0, 0, 0], [0, 0, 0], [1, 0, 0]],
        "arm_means": [[0.9, 0.6, 0.3]] * 3,
    }
    assert spy_on(tmp_path, "thompson-da", wider=wider, others=recording)[1] == frames


def test_an_arm_that_learns_shows_nothing_of_its_rewards(tmp_path):
    def absent(world):
        while True:
            yield None

    def frames(*arm_means):
        options = {"wider": {"arm_means": [arm_means] * 3}, "arm_policy": "ucb", "others": absent}
        return spy_on(tmp_path, "thompson-da", **options)[1]

    assert frames(0.9, 0.6, 0.3) == frames(0.3, 0.2, 0.1)


def test_a_refusal_looks_like_a_block(tmp_path):
    (tmp_path / "stay.py").write_text("def p(world, arm=0):\n    while True: yield arm\n")
    stay = f"{tmp_path}/stay.py:p"
    _, blocked = spy_on(tmp_path, stay, slot=2)
    wider = {"refused": [[0, 0, 0], [0, 0, 0], [1, 0, 0]]}
    assert spy_on(tmp_path, stay, slot=2, wider=wider, others=f"{stay}:arm=1")[1] == blocked
