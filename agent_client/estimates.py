"""What the built-in policies remember of the arms, and how they choose among them."""

import math

import numpy as np

from agent_client.interface import Array, Outcome, World
from protocol.messages import PASS


class Tally:
    """A count per lane and arm. A pass lands in a spare column that nobody reads."""

    def __init__(self, world: World) -> None:
        self._padded = np.zeros((world.lanes, world.arms + 1))
        self._lanes = np.arange(world.lanes)
        self.values = self._padded[:, :-1]  # (lanes, arms)

    def add(self, arm: Array, amount: Array) -> None:
        self._padded[self._lanes, arm] += amount


class Estimates:
    """Each arm's matches and reward sum, as (lanes, arms)."""

    def __init__(self, world: World) -> None:
        self._matches, self._rewards = Tally(world), Tally(world)
        self.matches, self.rewards = self._matches.values, self._rewards.values

    def learn(self, outcome: Outcome) -> None:
        self._matches.add(outcome.arm, outcome.matches)
        self._rewards.add(outcome.arm, outcome.reward)

    def means(self) -> Array:
        return self.rewards / np.maximum(self.matches, 1)

    def ucb(self, gamma: float, t: int) -> Array:
        """m + sqrt(2γ ln t / n), infinite at n = 0."""
        n = np.maximum(self.matches, 1)
        bound: Array = self.rewards / n + np.sqrt(2 * gamma * math.log(t) / n)
        bound[self.matches == 0] = np.inf
        return bound

    def posterior(self) -> tuple[Array, Array]:
        """The two parameters of each arm's Beta posterior.

        Gaussian sums can leave [0, n], so they are clipped to it.
        """
        successes = self.rewards.clip(0, self.matches)
        return 1 + successes, 1 + self.matches - successes


def best(scores: Array, allowed: Array) -> Array:
    """In each lane, the allowed arm with the highest score, the lowest on a tie; or a pass."""
    return np.where(allowed.any(axis=1), np.where(allowed, scores, -np.inf).argmax(axis=1), PASS)


def ranked(scores: Array) -> Array:
    """In each lane, the arms from the highest score down, the lowest arm first on a tie."""
    return np.argsort(-scores, axis=1, kind="stable")
