"""One trial of the README's greedy policy, as a researcher would write it in plain Python.

At these sizes lists are faster than arrays. It is given the product's sample paths, so a test
can hold it to the same regret.
"""

from collections.abc import Sequence

import numpy as np

from bandit_market import Market
from market_server.play.settings import Settings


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

    def greedy(self) -> None:
        arms = self.arms
        earned = [[1.0 for _ in arms] for _ in self.agents]
        tries = [[1 for _ in arms] for _ in self.agents]

        def choose(sums: list[float], counts: list[int]) -> int:
            return max(arms, key=lambda k: sums[k] / counts[k])

        while True:
            proposals = list(map(choose, earned, tries))
            for j, reward in enumerate(self.play(proposals)):
                earned[j][proposals[j]] += reward or 0
                tries[j][proposals[j]] += 1


def gains(market: Market, rounds: int, seed: int = 0) -> list[float]:
    """Each agent's sum of means over its matched rounds. Needs Bernoulli rewards."""
    simulation = Simulation(market, rounds, seed)
    try:
        simulation.greedy()
    except Finished:
        return simulation.gained
    raise AssertionError("a policy never ends")
