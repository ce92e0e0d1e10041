"""What the built-in policies remember of the arms, and how they choose among them."""

import math

import numpy as np

from agent_client.interface import Array, Outcome, World
from protocol.messages import PASS

# Counts start here and not at 0, which makes a bound finite and above any other. A first match
# rounds it away.
_UNTRIED = 1e-200
_PENALTIES = np.array([-np.inf, 0])


class Blocks:
    """How often each arm has blocked the agent, held against a limit."""

    def __init__(self, world: World, limit: float) -> None:
        self._left = np.full((world.lanes, world.arms), np.ceil(limit))
        self._flat = self._left.ravel()
        self._rows = np.arange(world.lanes) * world.arms

    def count(self, outcome: Outcome) -> bool:
        """Whether this outcome takes some arm to the limit."""
        if not len(lanes := outcome.blocked.nonzero()[0]):
            return False
        cells = (self._rows + outcome.arm).take(lanes)
        self._flat[cells] = left = self._flat.take(cells) - 1
        return bool(np.count_nonzero(left) < len(lanes))

    def too_many(self) -> Array:
        """(lanes, arms)"""
        return self._left <= 0


class Estimates:
    """Each arm's matches and reward sum, as (lanes, arms)."""

    def __init__(self, world: World) -> None:
        self.matches: Array = np.full((world.lanes, world.arms), _UNTRIED)
        self.rewards: Array = np.zeros((world.lanes, world.arms))
        self._flat = self.matches.ravel(), self.rewards.ravel()
        self._rows = np.arange(world.lanes) * world.arms

    def learn(self, outcome: Outcome) -> None:
        # A pass adds zeros, so it does no harm that its cell is another lane's.
        cells, (matches, rewards) = self._rows + outcome.arm, self._flat
        matched = outcome.matched if outcome.rounds == 1 else outcome.matches
        np.add.at(matches, cells, matched.astype(float))
        np.add.at(rewards, cells, outcome.reward)

    def means(self) -> Array:
        means: Array = self.rewards / np.maximum(self.matches, 1)
        return means

    def ucb(self, gamma: float, t: int) -> Array:
        """m + sqrt(2γ ln t / n), and as good as infinite at n = 0."""
        width = 2 * gamma * math.log(t) or math.sqrt(_UNTRIED)
        bound: Array = width / self.matches
        np.sqrt(bound, out=bound)
        bound += self.rewards / self.matches
        return bound

    def posterior(self) -> tuple[Array, Array]:
        """The two parameters of each arm's Beta posterior.

        Gaussian sums can leave [0, n], so they are clipped to it.
        """
        successes = np.minimum(np.maximum(self.rewards, 0), self.matches)
        return 1 + successes, 1 + self.matches - successes


class Shortlist:
    """The arms that each lane may choose from, given as (lanes, arms)."""

    def __init__(self, allowed: Array) -> None:
        self._penalty = _PENALTIES.take(allowed)  # `where` is slow on such irregular choices
        self._without_first = ~allowed[:, 0]

    def best(self, scores: Array) -> Array:
        """The arm with the highest score, the lowest on a tie; a pass where none is allowed."""
        arm: Array = (scores + self._penalty).argmax(1)
        # With none allowed, all tie and the first wins. This is quicker than searching each row.
        np.putmask(arm, self._without_first > arm, PASS)
        return arm


def unless_empty(arms: Array, otherwise: Array) -> Array:
    """Each lane's marked arms or, where it has none, the other set's. All are (lanes, arms)."""
    some = arms @ np.ones(arms.shape[1], bool)  # `any` is slow on short rows
    either: Array = arms if some.all() else arms | otherwise & ~some[:, None]
    return either


def ranked(scores: Array) -> Array:
    """In each lane, the arms from the highest score down, the lowest arm first on a tie."""
    return (-scores).argsort(kind="stable")
