"""What policies remember of the arms, and how they choose among them."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from agent_client.interface import AnyOutcome, Array, Outcome, World
from protocol.messages import LEVELS, PASS

# Counts start here and not at 0, which makes a bound finite and above any other. A first match
# rounds it away.
_UNTRIED = 1e-200
_MINUS_INFINITY = np.float64(-np.inf).view(np.int64)  # its bits
_ONE, _PASS = np.array(1.0), np.array(PASS)  # NumPy is quicker with arrays than with numbers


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
        cells = (self._rows + outcome.arm)[lanes]
        self._flat[cells] = left = self._flat[cells] - _ONE
        return len(left.nonzero()[0]) < len(lanes)

    def too_many(self) -> Array:
        """(lanes, arms)"""
        return self._left <= 0


class Estimates:
    """Each arm's matches and reward sum, for one trial or on lanes.

    Its arrays are (arms,) for an agent and (agents, arms) for a platform. On lanes, the lane is a
    further first axis.

    Args:
        world: The policy's world.
        side: "arms" makes a platform's estimates of what each arm gets from each agent, from
            `outcome.arm_reward`. They too are (agents, arms).

    Attributes:
        matches: How often the arm was had. An untried arm has a tiny number in place of 0, so
            that dividing by it is safe: test it with `matches < 1`.
        rewards: The sum of its rewards.

    Raises:
        ValueError: `side` is "arms", and the policy is not told the arms' rewards.

    Example:
        ```python
        estimates = Estimates(world)
        while True:
            outcome = yield estimates.ucb(1, world.round).argmax(axis=-1)
            estimates.learn(outcome)
        ```
    """

    def __init__(self, world: World, side: Literal["agents", "arms"] = "agents") -> None:
        platform = LEVELS[world.feedback].all_agents
        if side not in ("agents", "arms"):
            raise ValueError(f'side is "agents" or "arms", not {side!r}')
        if side == "arms" and not (platform and world.arm_ranks is None):
            raise ValueError(
                'side="arms" needs a platform whose arms learn: add --arm-policy leader'
            )
        rows = (*world.shape, world.agents) if platform else world.shape
        self.matches: Array = np.full((*rows, world.arms), _UNTRIED)
        self.rewards: Array = np.zeros((*rows, world.arms))
        self._flat = self.matches.ravel(), self.rewards.ravel()
        self._rows = np.arange(math.prod(rows)).reshape(rows) * world.arms
        self._field = "arm_reward" if side == "arms" else "reward"

    def learn(self, outcome: AnyOutcome) -> None:
        """Count an outcome. Rounds in which the agent passed or was blocked add nothing.

        Args:
            outcome: What a proposal or a hold was sent back.
        """
        # A pass adds zeros, so it does no harm that its cell is another row's.
        cells, (matches, rewards) = self._rows + outcome.arm, self._flat
        matched = outcome.matched if outcome.rounds == 1 else outcome.matches
        np.add.at(matches, cells, np.asarray(matched, float))
        np.add.at(rewards, cells, getattr(outcome, self._field))

    def means(self) -> Array:
        """The sample means.

        Returns:
            Each arm's mean reward so far, or 0 if it is untried.
        """
        means: Array = self.rewards / np.maximum(self.matches, 1)
        return means

    def ucb(self, gamma: float, t: int) -> Array:
        """The upper confidence bounds.

        Args:
            gamma: γ, which sets their width.
            t: The round, usually `world.round`.

        Returns:
            m + sqrt(2γ ln t / n) for each arm, which is as good as infinite at n = 0.
        """
        width = 2 * gamma * math.log(t) or math.sqrt(_UNTRIED)
        bound: Array = width / self.matches
        np.sqrt(bound, out=bound)
        bound += self.rewards / self.matches
        return bound

    def posterior(self) -> tuple[Array, Array]:
        """The Beta posteriors. Gaussian sums can leave [0, n], so they are clipped to it.

        Returns:
            The two parameters of each arm's posterior, from a uniform prior.
        """
        successes = np.minimum(np.maximum(self.rewards, 0), self.matches)
        return 1 + successes, 1 + self.matches - successes


class Shortlist:
    """The arms that each lane may choose from, given as (lanes, arms)."""

    def __init__(self, allowed: Array) -> None:
        left_out = ~allowed
        # `where` is slow on such irregular choices.
        self._penalty = (left_out * _MINUS_INFINITY).view(np.float64)
        self._without_first = left_out[:, 0].astype(np.intp)

    def best(self, scores: Array) -> Array:
        """The arm with the highest score, the lowest on a tie; a pass where none is allowed."""
        arm: Array = (scores + self._penalty).argmax(1)
        # With none allowed, all tie and the first wins. This is quicker than searching each row.
        np.putmask(arm, self._without_first > arm, _PASS)
        return arm


def unless_empty(arms: Array, otherwise: Array) -> Array:
    """Each lane's marked arms or, where it has none, the other set's. All are (lanes, arms)."""
    some = arms @ np.ones(arms.shape[1], bool)  # `any` is slow on short rows
    either: Array = arms if some.all() else arms | otherwise & ~some[:, None]
    return either


def ranked(scores: ArrayLike) -> Array:
    """Order the arms by their scores.

    Args:
        scores: A number for each arm, along the last axis.

    Returns:
        The arms from the highest score down. Of equal ones, the lowest arm comes first.
    """
    return (-np.asarray(scores, float)).argsort(kind="stable")
