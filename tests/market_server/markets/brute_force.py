from itertools import product

import numpy as np


def stable_matchings(market):
    """By trying every matching against every pair."""
    every = np.array([*product(*([-1, *np.flatnonzero(~row)] for row in market.refused))])
    holds = every[..., None] == np.arange(len(market.arms))  # (matchings, agents, arms)
    has = np.where(every < 0, -np.inf, (holds * market.means).sum(axis=2))
    taken, least = holds.sum(axis=1), (holds * market.arm_ranks.T).max(axis=1)
    welcome = (taken < market.capacities)[:, None] | (least[:, None] > market.arm_ranks.T)
    blocks = welcome & (market.means > has[..., None]) & ~market.refused
    return every[(taken <= market.capacities).all(axis=1) & ~blocks.any(axis=(1, 2))].tolist()
