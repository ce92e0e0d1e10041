"""What a policy sees and says.

A policy is a generator function. It takes a `World`, yields a proposal, and is sent the
`Outcome`. Arms count from 0, since they index lists; rounds and indices count from 1.

A policy plays one trial with plain numbers, unless it declares `lanes=True`: then every
per-trial value below is an array whose first axis is the lane.
"""

from collections.abc import Callable, Collection, Generator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from protocol.errors import InputError
from protocol.messages import FEEDBACK_LEVELS, NEEDS, Feedback, Need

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
    capacities: Array | None = None  # public: (arms,), each arm's seats
    closed: Array | None = None  # public: (arms,), true where the arm and this agent are refused
    # What plays the policy fills these in.
    _keep: Callable[[int, dict[str, Any]], None] = field(default=lambda *_: None, repr=False)
    _look: Callable[[], Any] = field(default=lambda: None, repr=False)

    @property
    def rng(self) -> np.random.Generator:
        """The trial's private randomness. Any other source makes a run unrepeatable."""
        if self.shape:
            raise AttributeError("a policy on lanes draws from world.rngs, one for each lane")
        return self.rngs[0]

    @property
    def lanes(self) -> int:
        return len(self.rngs)

    @property
    def matching(self) -> Any:
        """public: each agent's arm in the last round that was played, or -1."""
        return self._look()

    def record(self, /, **values: Any) -> None:
        """Keep numbers or small arrays for the results, as they are before the coming round."""
        self._keep(self.round, values)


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
    winners: Any = None  # public: each full arm's least-liked agent in the last of them, or -1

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
    needs: tuple[Need, ...] = ()
    ranks_by_lane: bool = False


def policy(
    *,
    feedback: Feedback = "own",
    lanes: bool = False,
    unit_means: bool = False,
    needs: Collection[Need] | Need = (),
    ranks_by_lane: bool = False,
) -> Callable[[F], F]:
    """Declare the feedback that a policy needs, and whether it plays all lanes as arrays.

    `needs` is what it cannot play without: `one-seat` at each arm, `no-refusals`, `enough-arms`
    for all agents, `known-arms` that do not learn, or `no-ties`.
    With `unit_means` it needs means in [0, 1],
    unless it is given a `sigma`. With `ranks_by_lane`, a public policy on lanes takes `arm_ranks`,
    `capacities` and `closed` with the lane as their first axis; without, lanes that have different
    markets get a copy of it each.
    """
    if feedback not in FEEDBACK_LEVELS:
        raise InputError(f"feedback must be one of {', '.join(FEEDBACK_LEVELS)}")
    needed = (needs,) if isinstance(needs, str) else tuple(needs)
    if unknown := [need for need in needed if need not in NEEDS]:
        raise InputError(f"a policy can need {', '.join(NEEDS)}; not {unknown[0]!r}")
    if ranks_by_lane and not lanes:
        raise InputError("ranks_by_lane is for a policy with lanes=True")

    def declare(function: F) -> F:
        traits = Traits(feedback, lanes, unit_means, needed, ranks_by_lane)
        function.traits = traits  # type: ignore[attr-defined]
        return function

    return declare
