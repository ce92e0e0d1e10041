"""What a policy sees and says.

A policy is a generator function. It takes a `World`, yields a proposal, and is sent the
`Outcome`. Arms count from 0, since they index lists; rounds and indices count from 1.

A policy plays one trial with plain numbers, unless it declares `lanes=True`: then every
per-trial value below is an array whose first axis is the lane.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from protocol.errors import InputError
from protocol.messages import FEEDBACK_LEVELS, Feedback

Array = NDArray[Any]
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


@dataclass
class World:
    """All that an agent knows beforehand, and the round that it is about to play."""

    agents: int
    arms: int
    rngs: tuple[np.random.Generator, ...]  # one per lane
    shape: tuple[int, ...]  # of a per-trial value: () for one trial, else (lanes,)
    identity: int | None = None  # public: which agent this is, from 0
    arm_ranks: Array | None = None  # public: (arms, agents), 0 for an arm's favourite
    round: int = 1

    @property
    def rng(self) -> np.random.Generator:
        """The trial's private randomness. Any other source makes a run unrepeatable."""
        if self.shape:
            raise AttributeError("a policy on lanes draws from world.rngs, one for each lane")
        return self.rngs[0]

    @property
    def lanes(self) -> int:
        return len(self.rngs)


class Hold(NamedTuple):
    """Propose to `arm` for up to `rounds` rounds, stopping in the round of being blocked.

    On lanes, a block in any lane stops them all.
    """

    arm: Any
    rounds: int


class Outcome(NamedTuple):
    """What became of a proposal."""

    arm: Any  # as proposed; at the central level, as assigned
    rounds: int  # how many were played: 1, unless it was a hold
    matched: Any  # in the last of them
    blocked: Any  # in the last of them
    reward: Any  # summed over them
    winners: Any = None  # public: each arm's agent in the last of them, or -1

    @property
    def matches(self) -> Any:
        """In how many of the rounds the agent was matched."""
        if self.rounds == 1:
            return self.matched * 1
        return (self.matched | self.blocked) * self.rounds - self.blocked


Play = Generator[Any, Outcome, T]


@dataclass(frozen=True)
class Traits:
    feedback: Feedback = "own"
    lanes: bool = False
    unit_means: bool = False


def policy(
    *, feedback: Feedback = "own", lanes: bool = False, unit_means: bool = False
) -> Callable[[F], F]:
    """Declare the feedback that a policy needs, and whether it plays all lanes as arrays.

    With `unit_means`, a run on a market that has means outside [0, 1] is refused.
    """
    if feedback not in FEEDBACK_LEVELS:
        raise InputError(f"feedback must be one of {', '.join(FEEDBACK_LEVELS)}")

    def declare(function: F) -> F:
        function.traits = Traits(feedback, lanes, unit_means)  # type: ignore[attr-defined]
        return function

    return declare
