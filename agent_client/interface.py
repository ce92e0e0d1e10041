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
from protocol.messages import FEEDBACK_LEVELS, LEVELS, NEEDS, Feedback, Need

Array = NDArray[Any]
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


@dataclass
class World:
    """All that a policy knows beforehand, and the round that it is about to play.

    What its feedback level is not told is None.

    Attributes:
        agents: The number of agents, N.
        arms: The number of arms, K.
        rngs: A private random generator for each lane.
        shape: The shape of a per-trial value: () for one trial, and else (lanes,).
        identity: At `public`, which agent this is, from 0.
        arm_ranks: At `public` and `platform`, (arms, agents): how many agents the arm strictly
            prefers to each one, so 0 is its favourite. None where arms learn.
        round: The round that the next proposal is for, from 1.
        capacities: At `public` and `platform`, (arms,): each arm's seats.
        closed: True for a refused pair. At `public` it is (arms,), for this agent, and at
            `platform` it is (agents, arms).
        feedback: The level that the policy asked for.
    """

    agents: int
    arms: int
    rngs: tuple[np.random.Generator, ...]
    shape: tuple[int, ...]
    identity: int | None = None
    arm_ranks: Array | None = None
    round: int = 1
    capacities: Array | None = None
    closed: Array | None = None
    feedback: Feedback = "own"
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
        """How many trials this copy of the policy plays."""
        return len(self.rngs)

    @property
    def matching(self) -> Any:
        """At `public`, each agent's arm in the last round that was played, or -1."""
        return self._look()

    def record(self, /, **values: Any) -> None:
        """Keep values for the results, as they are before the coming round.

        Args:
            **values: Numbers or small arrays. Each name must keep its shape.

        Raises:
            ValueError: A value is no number, is too large, or has changed its shape.
        """
        self._keep(self.round, values)


class Hold(NamedTuple):
    """A proposal that stands for several rounds, and stops in the round of being blocked.

    On lanes, a block in any lane stops them all. For a platform, so does a block of any agent.

    Attributes:
        arm: The arm. A platform gives one for each agent.
        rounds: The most rounds that it stands for.
    """

    arm: Any
    rounds: int


class Outcome(NamedTuple):
    """What became of an agent's proposal.

    Attributes:
        arm: The arm as proposed, or at `central` as assigned. -1 is a pass.
        rounds: How many rounds were played: 1, unless it was a hold.
        matched: Whether the arm took the agent in the last of them.
        blocked: Whether the arm turned it away in the last of them.
        reward: The sum over them.
        winners: At `public`, each full arm's least-liked agent in the last of them, or -1.
    """

    arm: Any
    rounds: int
    matched: Any
    blocked: Any
    reward: Any
    winners: Any = None

    @property
    def matches(self) -> Any:
        """In how many of the rounds the agent was matched."""
        return _matches(self)


class PlatformOutcome(NamedTuple):
    """What became of a platform's proposal. All but `rounds` are arrays by agent.

    Attributes:
        arm: Each agent's arm, as proposed. -1 is a pass.
        rounds: How many rounds were played: 1, unless it was a hold.
        matched: Whether the arm took the agent in the last of them.
        blocked: Whether the arm turned it away in the last of them.
        reward: The agent's sum over them.
        arm_reward: The sum that the agent's arm drew from it. None unless arms learn.
    """

    arm: Any
    rounds: int
    matched: Any
    blocked: Any
    reward: Any
    arm_reward: Any = None

    @property
    def matches(self) -> Any:
        """In how many of the rounds each agent was matched."""
        return _matches(self)


AnyOutcome = Outcome | PlatformOutcome
Play = Generator[Any, Outcome, T]
PlatformPlay = Generator[Any, PlatformOutcome, T]


def _matches(outcome: AnyOutcome) -> Any:
    if outcome.rounds == 1:
        return outcome.matched * 1
    return (outcome.matched | outcome.blocked) * outcome.rounds - outcome.blocked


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
    """Declare what a policy needs, and whether it plays all lanes as arrays.

    Args:
        feedback: Its level: "own", "public", "central" or "platform".
        lanes: Whether one copy plays many trials at once, as arrays.
        unit_means: Whether it needs means in [0, 1], unless it is given a `sigma`.
        needs: What it cannot play without: "one-seat" at each arm, "no-refusals", "enough-arms"
            for all agents, "known-arms" that do not learn, or "no-ties".
        ranks_by_lane: Whether a public policy on lanes takes `arm_ranks`, `capacities` and
            `closed` with the lane as their first axis. If not, lanes that have different markets
            get a copy of it each. A platform on lanes always takes them so.

    Returns:
        A decorator for a generator function or a class.

    Raises:
        InputError: A level or a need is unknown, or `ranks_by_lane` comes without `lanes`.

    Example:
        ```python
        @policy(feedback="central")
        def in_order(world):
            while True:
                yield list(range(world.arms))
        ```
    """
    if feedback not in FEEDBACK_LEVELS:
        raise InputError(f"feedback must be one of {', '.join(FEEDBACK_LEVELS)}")
    needed = (needs,) if isinstance(needs, str) else tuple(needs)
    if unknown := [need for need in needed if need not in NEEDS]:
        raise InputError(f"a policy can need {', '.join(NEEDS)}; not {unknown[0]!r}")
    if ranks_by_lane and not lanes:
        raise InputError("ranks_by_lane is for a policy with lanes=True")
    traits = Traits(
        feedback=feedback,
        lanes=lanes,
        unit_means=unit_means,
        needs=needed,
        ranks_by_lane=ranks_by_lane or (lanes and LEVELS[feedback].all_agents),
    )

    def declare(function: F) -> F:
        function.traits = traits  # type: ignore[attr-defined]
        return function

    return declare
