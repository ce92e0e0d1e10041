"""In-process play makes the same moves as the wire, and helps to debug a policy."""

import os
import signal
import sys
import threading
from collections import deque
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from agent_client import Estimates, Hold, policy, walk
from agent_client.runtime.client import Client
from agent_client.runtime.loader import BUILT_IN
from bandit_market import InputError, Interrupted, Rewards, RunError, resume, run
from bandit_market.launch import in_process
from bandit_market.launch.job import Job, launched_with
from bandit_market.launch.policy_spec import check_needs, feedback_for, specs_by_slot
from market_server.play.header import Header
from market_server.play.journal import Journal, Moved
from market_server.play.settings import Execution, Settings
from market_server.serving import loop
from market_server.serving.server import Server
from protocol.codec import decode_reply, decode_request, encode
from tests.harness import random_market

MARKET = random_market(3, 4)


def play(chosen, **options):
    options = {"rounds": 40, "trials": 4, "in_process": True, "replay": False} | options
    return run(MARKET, chosen, figure=False, **options)


def wandering(world):
    for turn in range(10**9):
        if turn % 7 == 0:
            world.record(turn=turn)
        arm = int(world.rng.integers(-1, world.arms))
        yield Hold(arm, 5) if world.rng.random() < 0.05 else arm


@policy(lanes=True)
def ucb(world):
    estimates = Estimates(world)
    while True:
        estimates.learn((yield estimates.ucb(1, world.round).argmax(axis=1)))


@policy(lanes=True)
def holding_in_secret(world, make=Hold._make):
    estimates = Estimates(world)
    while True:
        arms = estimates.ucb(1, world.round).argmax(axis=1)
        estimates.learn((yield make((arms, 1 + world.round // 20))))


@policy(lanes=True)
def recording_in_secret(world, method="record"):
    yield 1
    while True:
        getattr(world, method)(now=world.round)
        yield 0


@policy(feedback="public")
def following(world):
    outcome = yield world.identity % world.arms
    while True:
        outcome = yield (max(world.matching) + sum(outcome.winners) + world.identity) % world.arms


@policy(feedback="platform")
def stopping(world):
    while world.rng.random() < 0.9:
        yield Hold(world.rng.integers(-1, world.arms, world.agents), 3)
    return [-1] * world.agents


OWN = [wandering, ucb, holding_in_secret, recording_in_secret, following, stopping]


def over_the_wire(job):
    """What real processes do, but for the sockets."""
    rounds, claims = job.header.settings.rounds, [str(slot) for slot in range(len(job.specs))]
    clients = {
        claim.encode(): Client(spec.load().told(rounds), claim=claim, holds=job.header.holds)
        for claim, spec in zip(claims, job.specs, strict=True)
    }
    replies = deque()
    with job.open_journal() as journal:
        played = job.begin(journal)
        server = Server(played, lambda *reply: replies.append(reply) or True, claims)
        for peer, client in clients.items():
            server.receive(peer, decode_request(encode(client.request)))
        while not played.finished:
            if not replies:
                server.advance()
                continue
            peer, reply = replies.popleft()
            clients[peer].receive(decode_reply(encode(reply)))
            server.receive(peer, decode_request(encode(clients[peer].request)))
        return job.conclude(played)


def moves_in(folder):
    """Processes propose in any order, so only each slot's own order counts."""
    with Journal.open(folder) as journal:
        return sorted((each for each in journal if isinstance(each, Moved)), key=lambda m: m[:2])


def drawn_market(kind, agents, arms, seed):
    rng, market = np.random.default_rng(seed), random_market(agents, arms, seed)
    if kind == "gaussian":
        return replace(market, rewards=Rewards("gaussian", 0.5))
    if kind == "seats and refusals":
        refused = rng.random((agents, arms)) < 0.2
        return replace(market, capacities=rng.integers(1, 3, arms), refused=refused)
    if kind == "ties":
        return replace(market, arm_ranks=market.arm_ranks // 2, ties="keep")
    return market


@pytest.mark.parametrize("chosen", [*BUILT_IN, *OWN], ids=lambda p: getattr(p, "__name__", p))
@settings(max_examples=5)
@given(
    kind=st.sampled_from(["plain", "gaussian", "seats and refusals", "ties", "learning", "fresh"]),
    seed=st.integers(0, 10**6),
)
def test_digests_journals_records_and_resuming_are_those_of_the_wire(
    tmp_path_factory, chosen, kind, seed
):
    rng = np.random.default_rng(seed)
    agents, arms, lanes = rng.integers(2, 5, 3).tolist()
    market = drawn_market(kind, agents, arms, seed)
    specs = specs_by_slot(market, chosen, {})
    try:
        arm_policy = "ucb" if kind == "learning" else "known"
        setup = Settings(90, 4, seed, lanes, feedback_for(specs, None), arm_policy)
        check_needs(specs, [market], setup)
    except InputError:
        assume(False)
    markets = tuple(random_market(agents, arms, seed + n) for n in range(4) if kind == "fresh")
    header = launched_with(Header(market, setup, markets=markets), specs, rng.random() < 0.8)
    wire, direct, mixed = (
        Job(header=header, specs=specs, execution=Execution(), out=tmp_path_factory.mktemp("run"))
        for _ in range(3)
    )

    def stop_part_way(share):
        if share > 0.1 + seed % 80 / 100:
            raise InterruptedError

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("market_server.play.ledger.CHECKPOINTS", 9)  # so that stretches can be long
        [expected] = over_the_wire(wire).results
        results = in_process.play_in_process(direct, lambda _: None).results
        with suppress(InterruptedError):
            in_process.play_in_process(mixed, stop_part_way)
        resumed = replace(mixed, resumed=True)
        if seed % 2:
            results += over_the_wire(resumed).results
        else:
            results += in_process.play_in_process(resumed, lambda _: None).results
    assert moves_in(direct.out) == moves_in(mixed.out) == moves_in(wire.out)
    for result in results:
        assert (result.digest, result.labels) == (expected.digest, expected.labels)
        np.testing.assert_equal(result.records, expected.records)


def test_a_stacked_run_is_resumed_by_real_processes(tmp_path):
    def interrupt(share):
        if share == 0.5:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(Interrupted):
        play("thompson-da", out=tmp_path, progress=interrupt)
    assert resume(tmp_path, figure=False).digest == play("thompson-da").digest


@policy(lanes=True)
def counting_lanes(world):
    while True:
        yield world.lanes % world.arms


@pytest.mark.parametrize(("trials", "lanes_of_a_copy"), [(2, 6), (1, 1)])
def test_agents_are_stacked_unless_a_trial_is_played_alone(trials, lanes_of_a_copy):
    endings = play(counting_lanes, trials=trials).ended_on.values()
    assert {ending.arm for ending in endings} == {None, MARKET.arms[lanes_of_a_copy % 4]}


def doomed_lanes(world):
    """Agent b in trial 6, which it knows by its seed."""
    return np.array([rng.bit_generator.seed_seq.entropy == DOOMED for rng in world.rngs])


DOOMED = Settings().derive("policy", 5, 1)


def one_trial_raises(world):
    yield 0
    assert not doomed_lanes(world).any(), "doomed"
    yield from walk(world, [0])


@policy(lanes=True)
def lanes_raise(world):
    yield 0
    assert not doomed_lanes(world).any(), "doomed"
    while True:
        yield 0


@policy(lanes=True)
def lanes_stray(world):
    while True:
        yield np.where(doomed_lanes(world), 9, 0)


@pytest.mark.parametrize("chosen", [one_trial_raises, lanes_raise, lanes_stray])
@pytest.mark.parametrize("lanes", [4, 7])
def test_an_error_names_its_agent_and_trial(chosen, lanes):
    with pytest.raises(RunError, match=r"^trial 6, agent b: .*test_in_process.py, line") as caught:
        play(chosen, trials=7, lanes=lanes)
    assert caught.value.trial == 6


def talking(world):
    print("one", "line\nand another")
    print("to stderr", file=sys.stderr)
    yield from walk(world, [0])


@policy(lanes=True)
def talking_on_lanes(world):
    print("hello")
    while True:
        yield 0


def test_prints_say_whose_they_are_where_there_are_several(capsys):
    streams = sys.stdout, sys.stderr
    play(talking, trials=2)
    out, err = capsys.readouterr()
    whose = [f"[agent {agent}, trial {trial}]" for agent in "abc" for trial in (1, 2)]
    assert out == "".join(f"{who} one line\n{who} and another\n" for who in whose)
    assert err.startswith("[agent a, trial 1] to stderr\n")
    play(talking_on_lanes)
    assert capsys.readouterr().out.splitlines()[1] == "[agent b, trials 1 to 4] hello"
    play(talking, only_trial=3)
    assert capsys.readouterr().out.startswith("[agent a] one line\n")
    run(random_market(1, 2), talking, rounds=2, trials=1, in_process=True, replay=False)
    assert capsys.readouterr().out == "one line\nand another\n"
    assert (sys.stdout, sys.stderr) == streams


def spinning(world):
    yield 0
    yield 0
    threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT)).start()
    while world.round: pass  # noqa: E701  # fmt: skip


def test_one_ctrl_c_stops_an_endless_loop_and_shows_its_line(caplog, monkeypatch):
    monkeypatch.setattr(loop, "STUCK_SECONDS", 0.05)
    with pytest.raises(Interrupted) as caught:
        play(spinning)
    assert caught.value.result.rounds_played == 2
    assert "agent a, trial 1: " in caplog.text
    assert "interrupted here, at `while world.round: pass" in caplog.text


class Forgetful:
    def __init__(self, world):
        pass

    def choose(self):
        pass

    def observe(self, outcome):
        pass


def test_an_agent_that_never_proposes_gets_a_notice():
    (notice,) = play(ucb, agent_policies={"b": Forgetful}).notices
    assert notice.startswith("agent b never proposed")
    assert play(ucb).notices == ()


def test_passes_in_place_of_the_last_arm_get_a_notice():
    def off_by_one(world):
        while True:
            yield world.rng.integers(world.arms) - 1

    (notice,) = play(off_by_one).notices
    assert notice.endswith("the arms are 0 to 3, and -1 is a pass")
    assert play(wandering).notices == ()  # it passes too, but also tries every arm


def test_a_run_in_which_every_round_is_a_collision_gets_a_notice():
    (notice,) = play("ucb-backoff", arm_policy=lambda arm: []).notices
    assert notice.startswith("no agent was ever matched")


def test_a_wrong_recommendation_is_placed_at_its_return():
    @policy(feedback="platform")
    def crowding(world):
        yield [0, 1, 2]
        return [0, 0, 1]

    with pytest.raises(RunError, match=r"no matching.*at `return \[0, 0, 1\]`"):
        play(crowding)


def test_a_variable_that_was_not_copied_gets_the_advice_to_use_a_file():
    cell = "ARM = 0\ndef p(world):\n    while True: yield eval('ARM'.upper(), None)"
    exec(cell, notebook := {"__name__": "__main__"})
    with pytest.raises(RunError, match=r"(?s)NameError.*not copied: put it in a file"):
        play(notebook["p"])
