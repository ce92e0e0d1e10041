"""Users keep digests, and resume old journals. No tuning may change how a policy plays."""

import numpy as np
import pytest

from bandit_market import Market, Rewards, run

REWARDS = Rewards(), Rewards("beta"), Rewards("gaussian", 0.5)
# As first released. Never regenerate them.
DIGESTS = {
    "ca-ts": ("c3779c5bd8b8", "43988b11002f", "cecd249b8475"),
    "ca-ucb": ("d77ab3641ace", "ad8a6cd4c13d", "cf0a5fe4964a"),
    "centralized-ucb": ("b602693c2c9e", "ec6fa787eb8e", "e4c59acf0c85"),
    "etgs": ("d06539bda0a0", "f41234640b0d", "d3fa67cccb7a"),
    "phased-etc": ("3bdb30297831", "b271f022edf2", "93e6e7a6523f"),
    "thompson-backoff": ("efb46ed9c4a5", "c15fb4a8a4a5", "ed0d0b01f881"),
    "thompson-da": ("27148165ed78", "2336d2229b63", "0f3d603cbfb1"),
    "ucb-d3": ("2111d883a607", "c7d6cc58e25c", "a52e51f7a7d0"),
    "ucb-d4": ("720f11298100", "6f956c021759", "565f7d02b397"),
}


def market_with(rewards):
    rng = np.random.default_rng(0)
    means = [rng.permutation(np.linspace(0.9, 0.1, 4)) for _ in range(3)]
    arm_ranks = [rng.permutation(3) for _ in range(4)]
    return Market(tuple("abc"), tuple("1234"), means, arm_ranks, rewards)


@pytest.mark.parametrize("policy", DIGESTS)
def test_a_policy_plays_as_it_did_when_it_was_released(policy):
    markets = (market_with(rewards) for rewards in REWARDS)
    results = (run(market, policy, rounds=400, trials=3, in_process=True) for market in markets)
    assert tuple(result.digest[:12] for result in results) == DIGESTS[policy]
