"""Many trials of ucb-d4 at once in one process, as a capable user of NumPy would write it.

It has no isolation, checks, journal or curves, and is written to be fast. Given the product's
sample paths it has the product's regret, and a test holds it to that.
"""

from collections.abc import Callable, Iterator
from itertools import count
from math import ceil, log
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_market import Market

GAMMA, BLOCK = 2, 256

Array = NDArray[Any]


class Finished(Exception):
    """The last round has been played."""


def uniforms(agents: int, trials: int, seed: int = 0) -> Iterator[Array]:
    """Each round's noise, as one flat (agents × trials) array."""
    rng = np.random.default_rng(seed)
    while True:
        yield from rng.random((BLOCK, agents * trials))


def gains(
    market: Market,
    rounds: int,
    trials: int,
    draws: Callable[[int, int], Iterator[Array]] = uniforms,
) -> Array:
    """(agents, trials): the means of matched rounds, summed. For Bernoulli rewards and K ≥ 2."""
    agents, arms = market.means.shape
    agent, trial = np.indices((agents, trials)).reshape(2, -1)
    # A row is one agent in one trial, and a pair is a row and an arm.
    rows, of_trial = np.arange(agents * trials) * arms, trial * arms
    means, ranks = market.means[agent].ravel(), market.arm_ranks.T[agent].ravel()
    gained, vacant = np.zeros(len(rows)), np.full(trials * arms, agents)
    noise, t = draws(agents, trials), 0

    def play(proposed: Array) -> tuple[Array, Array, Array]:
        nonlocal t, gained
        if t == rounds:
            raise Finished
        t += 1
        pairs, cells, best = rows + proposed, of_trial + proposed, vacant.copy()
        rank = ranks[pairs]
        np.minimum.at(best, cells, rank)
        matched = best[cells] == rank
        mean = means[pairs] * matched
        gained += mean
        return pairs, matched, next(noise) < mean

    try:
        index = np.full(len(rows), agents)
        for turn in range(1, agents):
            index[play((index < agents) * 1)[1] & (index == agents)] = turn
        matches, sums = np.full(means.shape, 1e-200), np.zeros(means.shape)
        active = np.ones((len(rows), arms), bool)
        for phase in count(1):
            earlier, blocks = matches.copy(), np.zeros(means.shape, int)
            threshold, penalty = ceil(2**phase / (2 * arms)), np.where(active, 0, -np.inf).ravel()
            for _ in range(2**phase):
                bound = sums / matches + np.sqrt((2 * GAMMA * log(t + 1) or 1e-100) / matches)
                pairs, matched, reward = play((bound + penalty).reshape(-1, arms).argmax(1))
                matches[pairs] += matched
                sums[pairs] += reward
                if len(blocked := pairs[~matched]):
                    blocks[blocked] = times = blocks[blocked] + 1
                    if threshold in times:
                        kept = active & (blocks < threshold).reshape(-1, arms)
                        penalty = np.where(
                            kept | active & ~kept.any(1)[:, None], 0, -np.inf
                        ).ravel()
            favourite = np.where(active, (matches - earlier).reshape(-1, arms), -1).argmax(1)
            for block, arm in np.ndindex(agents, arms):
                probing = index == block + 1
                active[probing, arm] = play(np.where(probing, arm, favourite))[1][probing]
    except Finished:
        return gained.reshape(agents, trials)
    raise AssertionError("the phases never end")
