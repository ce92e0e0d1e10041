"""Walks that restart, and leave out ever more often the arms that keep blocking."""

import numpy as np

from agent_client.estimates import Estimates
from agent_client.interface import Array, Outcome, Play, World
from agent_client.subprotocols import walk


class Backoff:
    """An arm is *due* at every 2^⌊strikes / patience⌋-th restart. For lanes.

    All agents count the same restarts, so they come back to their arms together: leaving a worse
    stable matching takes several of them at once. Every array is (lanes, arms).
    """

    def __init__(self, world: World, patience: float) -> None:
        self._world, self._patience, self._restart = world, patience, 1
        self._strikes = np.zeros((world.lanes, world.arms), int)
        self.due = np.ones(self._strikes.shape, bool)
        self.struck = self.kept = ~self.due  # in the last walk

    def walk(self, scores: Array, rounds: int, estimates: Estimates) -> Play[None]:
        """Down the due arms by score, and then the others.

        A due arm that blocks the agent is struck. The arm that it ends on is kept, and forgiven.
        """
        outcomes: list[Outcome] = []
        yield from walk(self._world, np.lexsort((-scores, ~self.due)), rounds, outcomes.append)
        for outcome in outcomes:
            estimates.learn(outcome)
        # Only when due, or an agent with nowhere else to go would strike arms out for good.
        self.struck = self.due & self._marked(outcomes, "blocked")
        self.kept = self._marked(outcomes[-1:], "matched")
        self._strikes = (self._strikes + self.struck) * ~self.kept
        self._restart += 1
        self.due = self._strikes // self._patience <= _trailing_zeros(self._restart)

    def _marked(self, outcomes: list[Outcome], how: str) -> Array:
        marks = np.zeros(self.due.shape, bool)
        for outcome in outcomes:
            lanes = getattr(outcome, how).nonzero()[0]
            marks[lanes, outcome.arm[lanes]] = True
        return marks


def _trailing_zeros(number: int) -> int:
    """How many times 2 divides the number."""
    return (number & -number).bit_length() - 1
