"""One trial of ucb-d4 in one process, as a careful researcher would write it in plain Python.

At these sizes lists are faster than arrays. It is given the product's sample paths, so a test
can hold it to the same regret.
"""

from collections.abc import Sequence
from itertools import count
from math import ceil, inf, log, sqrt

import numpy as np

from bandit_market import Market
from market_server.play.settings import Settings

GAMMA = 2


class Finished(Exception):
    """The last round has been played."""


class Simulation:
    def __init__(self, market: Market, rounds: int, seed: int) -> None:
        self.means, self.ranks = market.means.tolist(), market.arm_ranks.tolist()
        self.agents, self.arms = map(range, market.means.shape)
        seeds = (Settings(rounds, 1, seed, 1).derive("rewards", 0, j) for j in self.agents)
        self.noise = [np.random.default_rng(seed).random(rounds).tolist() for seed in seeds]
        self.played, self.rounds = 0, rounds
        self.gained = [0.0 for _ in self.agents]

    def play(self, proposals: Sequence[int]) -> list[bool | None]:
        """One round: each agent's reward, or None if it was blocked."""
        if self.played == self.rounds:
            raise Finished
        winners: dict[int, int] = {}
        for j, k in enumerate(proposals):
            if k not in winners or self.ranks[k][j] < self.ranks[k][winners[k]]:
                winners[k] = j
        rewards: list[bool | None] = [None] * len(proposals)
        for k, j in winners.items():
            self.gained[j] += self.means[j][k]
            rewards[j] = self.noise[j][self.played] < self.means[j][k]
        self.played += 1
        return rewards

    def ucb_d4(self) -> None:
        agents, arms = self.agents, self.arms
        index = [len(agents) for _ in agents]
        for turn in agents[1:]:
            for j, reward in enumerate(self.play([int(i < len(agents)) for i in index])):
                if reward is not None and index[j] == len(agents):
                    index[j] = turn
        matches, sums = ([[0 for _ in arms] for _ in agents] for _ in range(2))
        active = [list(arms) for _ in agents]
        for phase in count(1):
            threshold = ceil(2**phase / (2 * len(arms)))
            earlier, kept = [row.copy() for row in matches], active.copy()
            blocks = [[0 for _ in arms] for _ in agents]
            for _ in range(2**phase):
                width = 2 * GAMMA * log(self.played + 1)
                proposals = [best(kept[j], matches[j], sums[j], width) for j in agents]
                for j, reward in enumerate(self.play(proposals)):
                    k = proposals[j]
                    if reward is None:
                        blocks[j][k] += 1
                        kept[j] = [a for a in active[j] if blocks[j][a] < threshold] or active[j]
                    else:
                        matches[j][k] += 1
                        sums[j][k] += reward
            favourites = [
                max((matches[j][k] - earlier[j][k], -k, k) for k in active[j])[-1] for j in agents
            ]
            for j in sorted(agents, key=index.__getitem__):
                sweep = ([*favourites[:j], k, *favourites[j + 1 :]] for k in arms)
                active[j] = [each[j] for each in sweep if self.play(each)[j] is not None]


def best(arms: list[int], matches: list[int], sums: list[int], width: float) -> int:
    choice, highest = 0, -inf
    for k in arms:
        if not (n := matches[k]):
            return k
        if (bound := sums[k] / n + sqrt(width / n)) > highest:
            choice, highest = k, bound
    return choice


def gains(market: Market, rounds: int, seed: int = 0) -> list[float]:
    """Each agent's sum of means over its matched rounds. Needs Bernoulli rewards, and N ≤ K."""
    simulation = Simulation(market, rounds, seed)
    try:
        simulation.ucb_d4()
    except Finished:
        return simulation.gained
    raise AssertionError("the phases never end")
