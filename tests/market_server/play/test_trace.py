import pickle

import numpy as np
import pytest

from market_server.play import trace
from market_server.play.engine import Move
from market_server.play.header import Header
from market_server.play.journal import NoJournal
from market_server.play.run import Run
from market_server.play.settings import Settings
from market_server.play.trace import Divergence
from tests.harness import random_market

ROUNDS = 2_000


def traced(lanes, hold, slip=None, rounds=ROUNDS):
    """Agent j stays on one arm for ten rounds at a time. Agent 1 passes in the round `slip`."""
    run = Run(NoJournal(Header(random_market(2, 3), Settings(ROUNDS, 4, 0, lanes))), traced=[3])
    while not run.finished and run.engine.ledger.played < rounds:
        played = run.engine.ledger.played
        for slot in sorted(run.engine.awaited):
            arm = -1 if (slot, played + 1) == (1, slip) else (played // 10 + slot) % 3
            run.submit(slot, Move(np.full(lanes, arm, "<i2").tobytes(), hold))
        run.advance()
    return pickle.loads(pickle.dumps(run.traces[3]))


def test_two_plays_of_a_trial_agree_whatever_their_lanes_and_holds():
    assert traced(4, 10).first_difference(traced(2, 1)) is None


@pytest.mark.parametrize("slip", [1, 1_234, ROUNDS])
def test_the_first_round_that_differs_is_found_with_its_agent(slip):
    steady, slipping = traced(4, 10), traced(4, 1, slip)
    assert steady.first_difference(slipping) == Divergence(slip, slip, 1)
    assert slipping.first_difference(steady) == Divergence(slip, slip, 1)


def test_only_the_rounds_that_both_have_played_are_compared():
    assert traced(4, 1, 700).first_difference(traced(4, 1, rounds=699)) is None
    assert traced(4, 1, 700).first_difference(traced(4, 1, rounds=700)).earliest == 700


def test_a_full_trace_stops_growing_and_finds_the_difference_between_two_checkpoints(monkeypatch):
    monkeypatch.setattr(trace, "MAX_EVENTS", 40)
    steady = traced(4, 10)
    assert sum(map(len, steady._rounds)) < 15
    assert steady.first_difference(traced(4, 1, 1_234)) == Divergence(1_231, 1_240)
