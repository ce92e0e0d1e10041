"""The feedback levels, the messages of docs/protocol.md, their order, and a valid proposal.

A *slot* is a policy's place at the server.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from protocol.arrays import ARM, are_rankings, read_array, stray
from protocol.errors import ProtocolError
from protocol.limits import MAX_HOLD

VERSION = 3
VERSIONS = (1, 2, 3)  # that the server speaks
PASS = -1
SESSION_BYTES = 16

Feedback = Literal["own", "public", "central", "platform"]


@dataclass(frozen=True, kw_only=True)
class Level:
    """A feedback level. The wire's checks, the server and the client follow from `LEVELS`.

    Attributes:
        told: The fields of `start` and `outcome` that it gets, beyond those that all levels get.
        only_some_runs: Those of them that it gets only where they apply.
        ranking: Whether a proposal is a ranking of all arms, which cannot be held, or one arm.
        all_agents: Whether one slot plays all agents, and may stop with a recommendation.
        arms_may_learn: Whether it keeps the preferences of arms that learn them secret.
        also_serves: The lower levels whose policies can play in a run at this one.
        since: The first version of the wire that has it.
    """

    told: tuple[str, ...] = ()
    only_some_runs: tuple[str, ...] = ()
    ranking: bool = False
    all_agents: bool = False
    arms_may_learn: bool = False
    also_serves: tuple[Feedback, ...] = ()
    since: int = 1

    def slots(self, agents: int) -> int:
        return 1 if self.all_agents else agents

    def shape(self, lanes: int, agents: int) -> tuple[int, ...]:
        """Of a slot's blocks and rewards."""
        return (lanes, agents) if self.all_agents else (lanes,)

    def fields(self, version: int) -> frozenset[str]:
        """Those of `told` that this version of the wire has."""
        return frozenset(name for name in self.told if _SINCE.get(name, 1) <= version)


LEVELS: dict[str, Level] = {
    "own": Level(arms_may_learn=True),
    "public": Level(
        told=("identity", "arm_ranks", "capacities", "closed", "winners", "matching"),
        only_some_runs=("matching",),
        also_serves=("own",),
    ),
    "central": Level(told=("assigned",), ranking=True),
    "platform": Level(
        told=("arm_ranks", "capacities", "closed", "arm_rewards"),
        only_some_runs=("arm_ranks", "arm_rewards"),
        all_agents=True,
        arms_may_learn=True,
        since=3,
    ),
}
FEEDBACK_LEVELS: tuple[Feedback, ...] = get_args(Feedback)
_SINCE = {"capacities": 2, "closed": 2, "matching": 2}
TIES_SINCE = 3  # before this version, `arm_ranks` had no equal ranks


def serves(run: Feedback, needed: str) -> bool:
    """Whether a policy that needs one level of feedback can play in a run at another."""
    return needed == run or needed in LEVELS[run].also_serves


# What an agent may need of a market.
Need = Literal["one-seat", "no-refusals", "enough-arms", "known-arms", "no-ties", "unit-means"]
NEEDS: tuple[Need, ...] = get_args(Need)


@dataclass(slots=True)
class Hello:
    """An agent asks for a slot. It is request 0 of its session."""

    version: int
    session: bytes
    feedback: str
    claim: str | None = None
    policy: str | None = None
    needs: str | None = None  # version 2
    horizon: int | None = None  # version 2


@dataclass(slots=True)
class Propose:
    """An arm per lane, standing for up to `hold` rounds; at `central`, a ranking per lane.

    A platform's has an arm per lane and agent.
    """

    session: bytes
    seq: int
    round: int
    arms: bytes
    hold: int
    records: bytes | None = None  # version 2
    stop: bytes | None = None  # a platform's, version 3


@dataclass(slots=True)
class Bye:
    """An agent has read `end`."""

    session: bytes


@dataclass(slots=True)
class Start:
    """A batch of trials begins, one per seed. `LEVELS` says who gets the optional fields."""

    seq: int
    agents: int
    arms: int
    seeds: bytes
    identity: int | None = None
    arm_ranks: bytes | None = None  # not where arms learn
    capacities: bytes | None = None
    closed: bytes | None = None


@dataclass(slots=True)
class Outcome:
    """What became of a proposal."""

    seq: int
    rounds: int
    blocked: bytes
    rewards: bytes
    winners: bytes | None = None
    assigned: bytes | None = None
    matching: bytes | None = None  # where an arm has several seats
    arm_rewards: bytes | None = None  # where arms learn


@dataclass(slots=True)
class Wait:
    """The server has the request, and no answer yet."""

    seq: int


@dataclass(slots=True)
class Rejoin:
    """The server does not know the session: start over with a new one."""

    seq: int


@dataclass(slots=True)
class End:
    """The run is over."""

    seq: int
    finished: bool


@dataclass(slots=True)
class Error:
    """The last message broke a rule, and had no effect."""

    rule: str
    detail: str


Request = Hello | Propose | Bye
Reply = Start | Outcome | Wait | Rejoin | End | Error

ANSWERS: dict[type[Request], tuple[type[Reply], ...]] = {
    Hello: (Start, Wait, End, Error),
    Propose: (Outcome, Start, Wait, Rejoin, End, Error),
    Bye: (),
}


def check_proposal(
    proposal: Propose, level: Level, *, round: int, lanes: int, agents: int, arms: int
) -> None:
    """Raise ProtocolError unless the proposal fits the level, the round and the batch."""
    if proposal.round != round:
        raise ProtocolError("round", f"a proposal for round {proposal.round} where {round} is due")
    longest = 1 if level.ranking else MAX_HOLD
    if not 1 <= proposal.hold <= longest:
        raise ProtocolError("hold", f"a hold of {proposal.hold} is not from 1 to {longest}")
    if proposal.stop is not None:
        if not level.all_agents:
            raise ProtocolError("encoding", "only a platform's `propose` has the field 'stop'")
        if read_array(proposal.stop, np.dtype("u1"), lanes, "stop").max() > 1:
            raise ProtocolError("arms", "`stop` must be 0 or 1")
    if level.ranking:
        rankings = read_array(proposal.arms, ARM, lanes * arms, "arms").reshape(lanes, arms)
        if not are_rankings(rankings):
            raise ProtocolError("arms", f"a ranking must list each of arms 0 to {arms - 1} once")
        return
    chosen = read_array(proposal.arms, ARM, math.prod(level.shape(lanes, agents)), "arms")
    if (wrong := stray(chosen, arms)) is not None:
        raise ProtocolError("arms", f"arm {wrong} is not from 0 to {arms - 1}, nor a pass")


def why_no_matching(chosen: NDArray[Any], seats: NDArray[Any], closed: NDArray[Any]) -> str | None:
    """Why one lane's arms, (agents,), cannot be recommended. `closed` is (agents, arms)."""
    agents = np.flatnonzero(chosen != PASS)
    if len(refused := agents[closed[agents, chosen[agents]]]):
        return f"agent {refused[0]} and arm {chosen[refused[0]]} are a refused pair"
    taken = np.bincount(chosen[agents].astype(np.intp), minlength=len(seats))
    if len(crowded := np.flatnonzero(taken > seats)):
        arm = crowded[0]
        return f"it gives arm {arm} to {taken[arm]} agents, and that arm takes {seats[arm]}"
    return None
