"""`world.record` has limits, and says so."""

import numpy as np
import pytest

from agent_client import Hold, policy
from agent_client.runtime.recorder import DENSE, GROWTH
from bandit_market import RunError, generate, run

ALONE = generate("random", 1, 2)


def play(function, rounds=5, **options):
    return run(ALONE, function, rounds=rounds, trials=2, in_process=True, **options)


def test_a_value_of_every_round_is_thinned_and_a_rare_one_is_not():
    def chatty(world):
        while True:
            world.record(now=-1)
            world.record(now=world.round)
            if world.round % 500 < 2:
                world.record(rare=1)
            yield 0

    records = play(chatty, 2 * DENSE).records
    rounds, values = records["now"]["a"].of(2)
    assert values.tolist() == rounds.tolist()
    assert rounds[:DENSE].tolist() == list(range(1, DENSE + 1))
    assert rounds[DENSE:].tolist() == np.ceil(GROWTH * rounds[DENSE - 1 : -1]).tolist()
    assert rounds[-1] * GROWTH > 2 * DENSE
    assert records["rare"]["a"].of(1)[0].tolist() == [1, 500, 501, 1000, 1001, 1500, 1501, 2000]


def test_what_passes_a_runs_room_is_dropped_with_a_warning_and_changes_no_play(monkeypatch):
    def noting(world):
        while True:
            world.record(wide=np.ones(100))
            yield Hold(0, 2)

    whole = play(noting, 10)
    monkeypatch.setattr("market_server.play.run.MAX_BYTES", 4_000)
    cut = play(noting, 10)
    assert (cut.digest, whole.warnings) == (whole.digest, [])
    assert cut.records["wide"]["a"].of(1)[0].tolist() == [1, 3]
    assert "later values were dropped" in cut.warnings[0]


@pytest.mark.parametrize(
    ("values", "lanes", "words"),
    [
        (["explore"], False, "x must be a number or an array of numbers, not 'explore'"),
        ([[1, 2], [1]], False, r"recorded with the shape \(2,\), and now has \(1,\)"),
        ([[0] * 1001], False, "1,001 numbers"),
        ([[1, 2, 3]], True, "its first axis must be the 2 lanes"),
    ],
)
def test_a_value_that_cannot_be_kept_is_named_at_its_line(values, lanes, words):
    @policy(lanes=lanes)
    def noting(world):
        for value in values:
            world.record(x=value)
            yield 0

    with pytest.raises(RunError, match=rf"(?s){words}.*world.record\(x=value\)"):
        play(noting)
