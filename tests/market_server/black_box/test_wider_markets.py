"""Seats, refusals, fresh markets and records: what version 2 adds, and what version 1 keeps."""

import json
import re
import struct
from pathlib import Path

import msgpack
import numpy as np
import pytest

X, Y = 0, 1
SEATED = {
    "arm_preferences": {"x": ["a", "b", "c"], "y": ["c", "a"]},
    "means": {agent: {"x": 1.0, "y": 0.0} for agent in "abc"},
    "capacities": {"x": 2},
    "unlisted": "refused",
}


def shorts(data):
    return np.frombuffer(data, "<i2").tolist()


@pytest.mark.rule("outcome", "privacy", "start")
def test_an_arm_fills_its_seats_and_each_agent_hears_only_what_it_asked_for(serve):
    server = serve(market=SEATED, feedback="public")
    a, b, c = server.seat("own", version=2), server.seat("public", version=2), server.seat("public")
    assert a.start.keys() == {"type", "seq", "agents", "arms", "seeds"}
    assert (shorts(b.start["capacities"]), list(b.start["closed"])) == ([2, 1], [0, 1])
    assert c.start.keys() - a.start.keys() == {"identity", "arm_ranks"}
    for peer, arms in (a, [X, X]), (b, [X, Y]), (c, [X, -1]):
        peer.propose(arms)
    told = [peer.answer() for peer in (a, b, c)]
    assert [list(outcome["blocked"]) for outcome in told] == [[0, 0], [0, 1], [1, 0]]
    assert told[0].keys() == {"type", "seq", "rounds", "blocked", "rewards"}
    assert shorts(told[1]["winners"]) == [1, -1, -1, -1]
    assert shorts(told[1]["matching"]) == [X, X, -1, X, -1, -1]
    assert told[2].keys() - told[0].keys() == {"winners"}


@pytest.mark.rule("outcome", "wake", "start", "seat", "arms", "version")
def test_a_platform_plays_all_agents_and_hears_nothing_once_all_lanes_have_stopped(serve):
    server = serve(market=SEATED, feedback="platform")
    other = server.connect()
    assert other.refusal(other.greeting(feedback="platform", version=2)) == "version"
    platform = server.seat("platform", version=3)
    assert other.refusal(other.greeting(feedback="platform", version=3)) == "seat"
    assert "identity" not in platform.start
    assert list(platform.start["closed"]) == [0, 0, 0, 1, 0, 0]

    def stop(arms, lanes):
        platform.request = platform.proposal(arms, hold=2, stop=bytes(lanes))
        platform.seq += 1
        platform.send(platform.request)
        return platform.answer()

    platform.propose([X, X, X, X, X, Y], hold=5)
    outcome = platform.answer()
    assert (outcome["rounds"], list(outcome["blocked"])) == (1, [0, 0, 1, 0, 0, 0])
    assert np.frombuffer(outcome["rewards"]).tolist() == [1, 1, 0, 1, 1, 0]
    assert platform.refusal(platform.proposal([X] * 6, stop=b"\1\0")) == "arms"
    assert stop([X, X, Y, -1, -1, -1], [1, 0])["rounds"] == 2
    assert stop([Y, Y, Y, X, -1, Y], [0, 1]) == {"type": "end", "seq": 3, "finished": True}
    platform.send({"type": "bye", "session": platform.session})
    summary = json.loads(server.finish()[1])
    assert (summary["stopping_round"]["mean"], summary["correct"]["mean"]) == (2, 0.5)


@pytest.mark.rule("market", "needs")
def test_an_agent_that_needs_another_market_ends_the_run_and_is_not_told_why(serve):
    server = serve(market=SEATED)
    told = server.connect().hello(version=2, needs="one-seat", policy="mine")
    assert told == {"type": "end", "seq": 0, "finished": False}
    status, _, errors = server.finish()
    assert status == 2
    assert "agent a plays mine, which needs one seat at each arm" in errors


@pytest.mark.rule("start", "version")
def test_version_1_is_told_of_fresh_markets_one_at_a_time(serve):
    server = serve(market=None, feedback="public", agents=2, arms=9, generate="random", rounds=1)
    new = server.seat("public", version=2)
    ranks = new.start["arm_ranks"]
    assert (len(new.start["seeds"]), len(ranks)) == (16, 2 * 2 * 18)
    assert ranks[:36] != ranks[36:]
    new.propose([X, X])
    old = server.seat("public")
    assert (len(old.start["seeds"]), old.start["arm_ranks"]) == (8, ranks[:36])
    assert new.answer()["arm_ranks"] == ranks[:36]
    for peer in new, old:
        peer.propose([X])
    assert new.answer()["arm_ranks"] == old.answer()["arm_ranks"] == ranks[36:]


@pytest.mark.rule("records", "privacy")
def test_records_reach_the_results_and_a_name_keeps_its_shape(serve):
    def records(shape, *numbers):
        return msgpack.packb([["x", shape, struct.pack(f"<{len(numbers)}d", *numbers)]])

    server = serve(rounds=2, out="results")
    a, b = server.seat(version=2, horizon=1), server.seat()
    a.send(a.proposal([X, X], records=records([2], 1, 0.25, 0.75)))
    a.propose([X, X])
    b.propose([Y, Y], hold=2)
    a.answer()
    assert a.refusal(a.proposal([X, X], records=records([], 0, 0.5))) == "records"
    a.propose([X, X])
    assert b.answer() == {"type": "end", "seq": 1, "finished": True}
    for peer in a, b:
        peer.send({"type": "bye", "session": peer.session})
    summary = json.loads(server.finish()[1])
    assert (summary["records"], summary["horizons"]) == ({"x": ["a"]}, {"a": 1})
    assert "counts on a horizon of 1" in summary["warnings"][0]
    saved = np.load(server.folder / "results/arrays.npz")
    parts = [saved[f"record_0_{part}"].tolist() for part in ("trials", "rounds", "values")]
    assert parts == [[2], [1], [[0.25, 0.75]]]


@pytest.mark.rule("encoding")
def test_the_bytes_on_the_protocols_page_are_the_proposal_that_it_says(idle):
    page = (Path(__file__).parents[3] / "docs/protocol.md").read_text()
    lines = re.search(r"```\n(86 .*?)```", page, re.DOTALL)[1].splitlines()
    data = bytes.fromhex("".join(re.match(r"([0-9a-f]{2}( +|$))+", line)[0] for line in lines))
    peer = idle[0].connect()
    assert msgpack.unpackb(data) == peer.proposal([3, -1], session=bytes(range(16)))
    peer.send(data)
    assert peer.receive() == {"type": "rejoin", "seq": 1}
