"""Selfish kl-UCB in multi-player bandits, where a collision pays nobody (Besson's thesis, ch. 5).

python examples/selfish_kl_ucb.py    # docs/examples.md has the results
"""

import numpy as np

import bandit_market as bm
from agent_client import Estimates, policy


def market(players):
    """All players have the means 0.1 to 0.9. The arms' rankings are never used."""
    means = np.tile(np.arange(1, 10) / 10, (players, 1))
    return bm.market_from_arrays(means, [list(range(players))] * 9)


def collision(arm):
    """An arm with several proposers takes none of them."""
    return []


def kl_ucb(means, limit):
    """The largest q with kl(mean, q) ≤ limit, by bisection."""
    p = means.clip(1e-12, 1 - 1e-12)
    least = p * np.log(p) + (1 - p) * np.log(1 - p) - limit
    low, step = p, 1 - p
    for _ in range(16):
        step = step / 2
        q = np.minimum(low + step, 1 - 1e-15)
        low = np.where(p * np.log(q) + (1 - p) * np.log(1 - q) >= least, q, low)
    return low


@policy(lanes=True)
def selfish(world):
    """kl-UCB that learns a collision as a reward of 0."""
    estimates = Estimates(world)
    while True:
        pulls = estimates.matches
        index = kl_ucb(estimates.means(), np.log(world.round) / np.maximum(pulls, 1))
        index[pulls < 1] = np.inf
        best = index == index.max(axis=1, keepdims=True)
        lots = np.array([rng.random(world.arms) for rng in world.rngs])  # they break ties
        outcome = yield np.where(best, lots, -1).argmax(axis=1)
        estimates.learn(outcome._replace(matched=outcome.matched | outcome.blocked))


if __name__ == "__main__":
    for players in (3, 6, 9):
        result = bm.run(market(players), selfish, arm_policy=collision, rounds=10_000, trials=200)
        print(players, "players:", result.total_regret)
