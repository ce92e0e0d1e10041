"""What the server owes to agents that keep the rules."""

import json
import struct
import time

import pytest

X, Y, Z, PASS = 0, 1, 2, -1


def numbers(code, data):
    return [number for (number,) in struct.iter_unpack(f"<{code}", data)]


def told(peer):
    outcome = peer.answer()
    assert (outcome["type"], outcome["seq"]) == ("outcome", peer.seq)
    return outcome["rounds"], list(outcome["blocked"]), numbers("d", outcome["rewards"])


@pytest.mark.rule("start")
def test_a_seed_depends_on_the_runs_seed_the_trial_and_the_seat_alone(serve):
    together, apart, reseeded = serve(), serve(lanes=1, rounds=1, trials=3), serve(seed=2)
    starts = [server.seat().start for server in (together, together, reseeded)]
    assert {(start["seq"], start["agents"], start["arms"]) for start in starts} == {(0, 2, 3)}
    seeds = [seed for start in starts for seed in numbers("Q", start["seeds"])]
    assert len(set(seeds)) == 6
    assert min(abs(s - t) for s in seeds for t in [0, *seeds] if s != t) > 2**32

    a, b = apart.seat(), apart.seat()
    a.propose([X])
    b.propose([X])
    for peer, start in zip((a, b), starts, strict=False):
        second = peer.answer()
        assert (second["type"], second["seq"]) == ("start", 1)
        assert peer.start["seeds"] + second["seeds"] == start["seeds"]


@pytest.mark.rule("outcome")
def test_an_arm_takes_its_favourite_and_only_a_match_pays(serve):
    server = serve(trials=5)
    a, b = server.seat(), server.seat()
    a.propose([X, Y, PASS, PASS, Z])
    b.propose([X, Y, Y, PASS, Y])
    assert told(a) == (1, [0, 1, 0, 0, 0], [1, 0, 0, 0, 0])
    assert told(b) == (1, [1, 0, 0, 0, 0], [0, 1, 1, 0, 1])


@pytest.mark.rule("outcome", "privacy", "arms", "hold")
def test_at_central_rankings_give_the_agent_optimal_matching(serve):
    server = serve(feedback="central")
    a, b = server.seat("central"), server.seat("central")
    assert a.refusal(a.proposal([X, X, Z] * 2)) == "arms"
    assert a.refusal(a.proposal([X, Y, Z] * 2, hold=2)) == "hold"
    # The first lane has two stable matchings, and the arms would choose the other.
    a.propose([Y, X, Z, X, Y, Z])
    b.propose([X, Y, Z, X, Z, Y])
    outcomes = a.answer(), b.answer()
    assert [numbers("h", outcome["assigned"]) for outcome in outcomes] == [[Y, X], [X, Z]]
    assert outcomes[0].keys() == {"type", "seq", "rounds", "blocked", "rewards", "assigned"}
    assert a.start.keys() == {"type", "seq", "agents", "arms", "seeds"}


@pytest.mark.rule("wake")
def test_a_hold_ends_when_it_runs_out_or_is_blocked_and_not_when_others_move(serve):
    server = serve()
    a, b = server.seat(), server.seat()
    a.propose([X, X], hold=6)
    b.propose([X, Y], hold=9)
    assert told(b) == (1, [1, 0], [0, 1])
    b.propose([Y, Y], hold=8)
    assert told(a) == (6, [0, 0], [6, 6])
    a.propose([X, Z], hold=9)
    assert told(b) == (8, [0, 0], [8, 8])
    b.propose([Y, Z])
    assert told(a) == (4, [0, 1], [4, 0])


@pytest.mark.rule("privacy", "feedback")
def test_each_agent_gets_the_fields_of_its_own_level(serve):
    server = serve(feedback="public")
    a, b = server.seat("own"), server.seat("public")
    assert a.start.keys() == {"type", "seq", "agents", "arms", "seeds"}
    assert b.start.keys() - a.start.keys() == {"identity", "arm_ranks"}
    assert (b.start["identity"], numbers("h", b.start["arm_ranks"])) == (1, [0, 1, 1, 0, 1, 0])
    a.propose([X, Z])
    b.propose([X, Y])
    assert a.answer().keys() == {"type", "seq", "rounds", "blocked", "rewards"}
    assert numbers("h", b.answer()["winners"]) == [0, -1, -1, -1, 1, 0]


@pytest.mark.rule("repeat", "sequence")
def test_a_repeat_gets_wait_or_the_same_answer_on_any_connection(serve):
    server = serve()
    a, b, elsewhere = server.seat(), server.seat(), server.connect()
    elsewhere.send(a.greeting())
    assert elsewhere.receive() == a.start
    a.propose([Y, Y])
    assert a.refusal(a.proposal([Y, Y])) == "sequence"
    elsewhere.send(a.request)
    assert elsewhere.receive() == {"type": "wait", "seq": 1}
    b.propose([X, X])
    outcome = elsewhere.receive()
    assert outcome["type"] == "outcome"
    assert a.answer() == outcome
    elsewhere.send(a.greeting())
    elsewhere.send(a.request)
    assert elsewhere.receive() == outcome


@pytest.mark.rule("takeover", "seat", "replay")
def test_a_newcomer_is_replayed_a_vacant_seat_and_must_propose_alike(serve):
    server = serve()
    a, b = server.seat(), server.seat()
    outcomes = []
    for arms in ([Y, Y], [Y, Z]):
        a.propose(arms)
        b.propose([X, Y])
        outcomes.append(a.answer())
        b.answer()
    stranger = server.connect()
    assert stranger.refusal(stranger.greeting()) == "seat"

    heir = take_over(server, a)
    for arms, outcome in zip(([Y, Y], [Y, Z]), outcomes, strict=True):
        heir.propose(arms)
        assert heir.answer() == outcome
    assert stranger.refusal(a.proposal([X, X])) == "seat"
    heir.propose([X, X])
    b.propose([X, Y])
    assert told(heir) == (1, [0, 0], [1, 1])

    impostor = take_over(server, heir)
    assert impostor.refusal(impostor.proposal([Z, Z])) == "replay"
    status, _, errors = server.finish()
    assert status == 1
    assert "agent a" in errors and "round 1" in errors


@pytest.mark.rule("takeover")
def test_another_policy_after_a_finished_batch_gets_a_warning(serve):
    server = serve(lanes=1)
    a, b = server.seat(policy="first"), server.seat()
    a.propose([X], hold=20)
    b.propose([Y], hold=20)
    a.start = a.answer() | {"seq": 0}
    b.answer()
    heir = take_over(server, a, policy="second")
    for peer, arm in (heir, Z), (b, Y):
        peer.propose([arm], hold=20)
    assert heir.answer()["finished"]
    assert "agent a changed from first to second after trial 1" in server.finish()[2]


def take_over(server, old, **fields):
    old.socket.close()
    for _ in range(10_000):  # until the server has noticed
        peer = server.connect()
        if (start := peer.hello(**fields))["type"] != "error":
            break
        peer.socket.close()
    assert start == old.start
    peer.start = start
    return peer


@pytest.mark.rule("end")
def test_every_agent_gets_end_once_the_results_are_saved(serve):
    server = serve(out="results")
    a, b = server.seat(), server.seat()
    a.propose([X, X], hold=20)
    b.propose([Y, Y], hold=2**31 - 1)
    assert a.answer() == {"type": "end", "seq": 1, "finished": True}
    saved = json.loads((server.folder / "results/summary.json").read_text())
    assert (server.folder / "results/regret.png").exists()
    assert b.answer() == {"type": "end", "seq": 1, "finished": True}
    for peer in (a, b):
        peer.send({"type": "bye", "session": peer.session})
    status, output, _ = server.finish()
    assert (status, json.loads(output)["digest"]) == (0, saved["digest"])


@pytest.mark.rule("timeout", "end")
def test_a_silent_agent_is_named_and_the_others_are_sent_away(serve):
    server = serve(timeout=3)
    a, _ = server.seat(), server.seat()
    a.propose([X, X])
    assert a.answer() == {"type": "end", "seq": 1, "finished": False}
    status, _, errors = server.finish()
    assert status == 1
    assert "agent b to propose in round 1" in errors


@pytest.mark.rule("timeout")
def test_the_wait_for_a_late_agent_does_not_count_against_its_time(serve):
    server = serve(timeout=4)
    a = server.seat()
    a.propose([X, X])
    time.sleep(4)
    b = server.seat()
    time.sleep(0.5)
    b.propose([Y, Y])
    assert a.answer()["type"] == "outcome"
