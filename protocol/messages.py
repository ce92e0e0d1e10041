"""Every message of docs/protocol.md, the order in which they may come, and a valid proposal."""

from dataclasses import dataclass
from typing import Literal, get_args

from protocol.arrays import ARM, are_rankings, read_array, stray
from protocol.errors import ProtocolError
from protocol.limits import MAX_HOLD

VERSION = 2
VERSIONS = (1, 2)  # that the server speaks
PASS = -1
SESSION_BYTES = 16

Feedback = Literal["own", "public", "central"]
FEEDBACK_LEVELS: tuple[Feedback, ...] = get_args(Feedback)

# What an agent may need of a market.
Need = Literal["one-seat", "no-refusals", "enough-arms", "known-arms", "unit-means"]
NEEDS: tuple[Need, ...] = get_args(Need)


@dataclass(slots=True)
class Hello:
    """An agent asks for a seat. It is request 0 of its session."""

    version: int
    session: bytes
    feedback: str
    claim: str | None = None
    policy: str | None = None
    needs: str | None = None  # version 2
    horizon: int | None = None  # version 2


@dataclass(slots=True)
class Propose:
    """An arm per lane, standing for up to `hold` rounds; at `central`, a ranking per lane."""

    session: bytes
    seq: int
    round: int
    arms: bytes
    hold: int
    records: bytes | None = None  # version 2


@dataclass(slots=True)
class Bye:
    """An agent has read `end`."""

    session: bytes


@dataclass(slots=True)
class Start:
    """A batch of trials begins, one per seed."""

    seq: int
    agents: int
    arms: int
    seeds: bytes
    identity: int | None = None  # public
    arm_ranks: bytes | None = None  # public
    capacities: bytes | None = None  # public, version 2
    closed: bytes | None = None  # public, version 2


@dataclass(slots=True)
class Outcome:
    """What became of a proposal."""

    seq: int
    rounds: int
    blocked: bytes
    rewards: bytes
    winners: bytes | None = None  # public
    assigned: bytes | None = None  # central
    matching: bytes | None = None  # public, version 2, where an arm has several seats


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


def serves(run: Feedback, needed: str) -> bool:
    """Whether an agent that needs one level of feedback can play in a run at another."""
    return needed == run or (needed, run) == ("own", "public")


def check_proposal(proposal: Propose, *, round: int, lanes: int, arms: int, central: bool) -> None:
    """Raise ProtocolError unless the proposal fits the round and the batch."""
    if proposal.round != round:
        raise ProtocolError("round", f"a proposal for round {proposal.round} where {round} is due")
    longest = 1 if central else MAX_HOLD
    if not 1 <= proposal.hold <= longest:
        raise ProtocolError("hold", f"a hold of {proposal.hold} is not from 1 to {longest}")
    if central:
        rankings = read_array(proposal.arms, ARM, lanes * arms, "arms").reshape(lanes, arms)
        if not are_rankings(rankings):
            raise ProtocolError("arms", f"a ranking must list each of arms 0 to {arms - 1} once")
        return
    chosen = read_array(proposal.arms, ARM, lanes, "arms")
    if (wrong := stray(chosen, arms)) is not None:
        raise ProtocolError("arms", f"arm {wrong} is not from 0 to {arms - 1}, nor a pass")
