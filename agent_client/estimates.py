"""What the built-in policies remember of the arms, and how they choose among them."""

import math

import numpy as np

from agent_client.interface import Array, Outcome, World
from protocol.messages import PASS

# Dividing by this in place of 0 gives a bound that is finite, and above any other.
_UNTRIED = 1e-200


class Tally:
    """A sum per lane and arm."""

    def __init__(self, world: World) -> None:
        self.values = np.zeros((world.lanes, world.arms))
        self._flat = self.values.reshape(-1)
        self._rows = np.arange(world.lanes) * world.arms

    def add(self, arm: Array, amount: Array) -> None:
        """The amount must be 0 where the arm is a pass."""
        np.add.at(self._flat, self._rows + arm, amount.astype(float))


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
        """m + sqrt(2γ ln t / n), and as good as infinite at n = 0."""
        n = np.maximum(self.matches, _UNTRIED)
        width = 2 * gamma * math.log(t) or math.sqrt(_UNTRIED)
        bound: Array = self.rewards / n + np.sqrt(width / n)
        return bound

    def posterior(self) -> tuple[Array, Array]:
        """The two parameters of each arm's Beta posterior.

        Gaussian sums can leave [0, n], so they are clipped to it.
        """
        successes = self.rewards.clip(0, self.matches)
        return 1 + successes, 1 + self.matches - successes


class Shortlist:
    """The arms that each lane may choose from, given as (lanes, arms)."""

    def __init__(self, allowed: Array) -> None:
        self._penalty = np.where(allowed, 0, -np.inf)
        self._passes = np.where(allowed.any(axis=1), 0, PASS)

    def best(self, scores: Array) -> Array:
        """The arm with the highest score, the lowest on a tie; a pass where none is allowed."""
        arm: Array = (scores + self._penalty).argmax(axis=1) | self._passes  # x | -1 is -1
        return arm


def ranked(scores: Array) -> Array:
    """In each lane, the arms from the highest score down, the lowest arm first on a tie."""
    return np.argsort(-scores, axis=1, kind="stable")
