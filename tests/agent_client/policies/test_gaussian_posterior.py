"""`sigma` on the Thompson policies."""

import pytest

from bandit_market import InputError, Rewards, run
from tests.harness import market_of

pytestmark = pytest.mark.parametrize(
    "policy", ["thompson-da", "thompson-backoff", "ca-ts", "centralized-ts", "ucb-backoff"]
)


def market(shift):
    means = [[shift + 9, shift + 5, shift + 1], [shift + 9, shift + 1, shift + 5]]
    return market_of(means, [[1, 0]] * 3, Rewards("gaussian", 2))


def test_means_outside_the_unit_interval_need_a_sigma(policy):
    with pytest.raises(InputError, match="sigma"):
        run(market(0), policy, in_process=True)


def test_it_learns_the_same_wherever_the_means_lie(policy):
    high, low = (
        run(market(shift), f"{policy}:sigma=2", rounds=300, trials=6, in_process=True)
        for shift in (100, -100)
    )
    assert high.off_optimal_rounds == low.off_optimal_rounds
    assert high.settled > 0.8


def test_its_play_does_not_depend_on_lanes_or_holds(policy):
    digests = {
        run(market(0), f"{policy}:sigma=20", rounds=200, trials=3, in_process=True, **cut).digest
        for cut in ({}, {"lanes": 2}, {"holds": False})
    }
    assert len(digests) == 1
