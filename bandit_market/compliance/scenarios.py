"""The scenarios that `check` plays, so that a leak between lanes has to show.

A scenario plays a batch, and then some of its trials again beside other lanes, or alone. Alone,
whatever a policy pools is the trial's own. In the batch it is mixed with lanes at every extreme.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from market_server.markets.market import Market, evenly_spaced
from market_server.markets.names import default_agents, default_arms
from protocol.messages import Need

AGENTS, ARMS = 3, 4


class Trial(NamedTuple):
    seeds: int  # decides the agents' private seeds
    noise: int  # decides the means, the rewards and what opponents do
    pays: float | None = None  # the chance that a match pays, in place of the means
    contested: float = 0.4  # the chance that an opponent comes for the agent's arm
    spell: int = 1  # for how many rounds a draw stays the same
    busy: float = 0.7  # the chance that any other opponent proposes
    market: int = 0  # which of the scenario's


Batch = tuple[Trial, ...]


@dataclass(frozen=True, kw_only=True)
class Scenario:
    where: str  # as the report names it
    markets: Sequence[Market]
    trials: Batch
    variations: Mapping[str, Batch] = field(default_factory=dict)  # by what has changed
    alone: Sequence[int] = ()  # the lanes that are then played one at a time
    # Those play in a new process, since sums that outlive a batch are too large for a lane to tip.
    in_new_process: bool = False
    agent: int | None = None  # which it is, among scripted opponents. None if copies play all
    fractions: bool = False  # rewards lie between 0 and 1, not at them
    arms_learn: bool = False  # a platform is told the arms' rewards in place of their ranks
    share: float = 1  # of the check's rounds
    ruled_out_by: Need | None = None

    @property
    def agents(self) -> int:
        return len(self.markets[0].agents)

    def regroupings(self) -> Iterator[tuple[str, Batch]]:
        yield from self.variations.items()
        for lane in self.alone:
            yield f"it played without the other {len(self.trials) - 1} lanes", (self.trials[lane],)

    def in_one_market(self) -> "Scenario":
        return replace(self, markets=[self.markets[0]] * len(self.markets))


def _market(arm_ranks: Any, **more: Any) -> Market:
    """Only the arms' side counts: each trial has means of its own."""
    arms, agents = np.shape(arm_ranks)
    means = np.tile(evenly_spaced(arms), (agents, 1))
    return Market(default_agents(agents), default_arms(arms), means, arm_ranks, **more)


def _ordinary(count: int) -> Batch:
    return tuple(Trial(number, number) for number in range(count))


# (arms, agents). No agent is first everywhere, so each of them meets blocks.
_RANKS = np.array([[1, 2, 0], [0, 1, 2], [2, 0, 1], [0, 2, 1]])
_TURNED = [np.roll(_RANKS, turn, axis=1) for turn in range(AGENTS)]
_SEATS = ([2, 1, 1, 3], [1, 2, 2, 1], [1, 1, 2, 1])
_REFUSED = np.array([[1, 0, 0, 1], [0, 1, 0, 0], [0, 0, 0, 1]])  # (agents, arms)

_ALWAYS_PAID = Trial(20, 20, pays=1, contested=0, busy=0)
_NEVER_PAID = Trial(21, 21, pays=0, contested=0, busy=1)
_CONTESTED = Trial(22, 22, contested=1)
_STREAKY = Trial(23, 23, spell=16)

PLAIN = Scenario(
    where="among its copies",
    markets=[_market(_RANKS)],
    trials=_ordinary(4),
    # Between them, these keep each trial once. Trials that differ only in their seeds, here and
    # below, show whether the agent uses them.
    variations={
        "other lanes' outcomes changed": (
            Trial(0, 4, pays=1),
            Trial(1, 1),
            Trial(2, 5, pays=0),
            Trial(3, 3),
        ),
        "the lanes' order and number changed": (Trial(2, 2), Trial(6, 0), Trial(0, 0)),
    },
    alone=[1],
)

# Many policies first use what they have learned after a long exploration. The lanes' means differ,
# since in one market pooled samples would give each lane the ranking that it finds alone.
LONG_RUN = Scenario(
    where="in the long run",
    markets=PLAIN.markets,
    trials=(*_ordinary(3), _STREAKY, Trial(3, 3), Trial(4, 4)),
    alone=[2],
    in_new_process=True,
)

# Copies of a policy may never collide, or do so alike in all lanes. Opponents see to it.
AMONG_OPPONENTS = (
    Scenario(
        where="among other policies that may block it at any arm",
        markets=[_market([[2, 0, 1], [2, 1, 0], [2, 0, 1], [1, 2, 0]])],
        trials=(
            *(Trial(n, n, contested=n / 10) for n in range(1, 10)),
            *(_ALWAYS_PAID, _NEVER_PAID, _CONTESTED, _STREAKY, Trial(24, 24)),
            *(each._replace(seeds=30 + each.seeds) for each in (_NEVER_PAID, _CONTESTED, _STREAKY)),
        ),
        alone=range(9, 14),
        in_new_process=True,
        agent=0,
    ),
    # For a policy that cannot bear the last scenario, one arm always takes it.
    Scenario(
        where="among other policies, with rewards between 0 and 1",
        markets=[_market([[1, 0, 2], [0, 1, 2], [1, 2, 0], [0, 2, 1]])],
        trials=(_CONTESTED, Trial(0, 0), _NEVER_PAID, _ALWAYS_PAID, _STREAKY, Trial(1, 0)),
        alone=[1, 2],
        agent=1,
        fractions=True,
    ),
    # At `central` it is left out in about half of the rounds.
    Scenario(
        where="among other policies, with more agents than arms",
        markets=[_market([[0, 2, 1, 3, 4], [1, 0, 3, 2, 4], [2, 1, 4, 0, 3], [0, 2, 4, 1, 3]])],
        trials=(
            *(_CONTESTED, Trial(0, 0), _ALWAYS_PAID, _STREAKY),
            *(Trial(1, 1), Trial(2, 2), _NEVER_PAID),
        ),
        alone=[1, 2],
        agent=2,
        share=0.25,
        ruled_out_by="enough-arms",
    ),
)

_APART = tuple(Trial(n, n, market=(n + 1) // 2) for n in range(5))
FRESH = Scenario(
    where="where the lanes have different markets",
    markets=[_market(ranks) for ranks in _TURNED],
    trials=_APART,
    variations={"three of the five lanes were left out": _APART[1:3]},
    share=0.5,
)
SEATS = replace(
    FRESH,
    where="where an arm has several seats",
    markets=[_market(r, capacities=seats) for r, seats in zip(_TURNED, _SEATS, strict=True)],
    share=0.25,
    ruled_out_by="one-seat",
)
REFUSALS = replace(
    SEATS,
    where="where some pairs are refused",
    markets=[_market(r, refused=np.roll(_REFUSED, n, axis=1)) for n, r in enumerate(_TURNED)],
    ruled_out_by="no-refusals",
)

# A platform has no opponents, but it meets the same extremes.
FOR_PLATFORMS = (
    FRESH,
    SEATS,
    REFUSALS,
    replace(AMONG_OPPONENTS[0], where="in a batch of 17 lanes", agent=None),
    replace(AMONG_OPPONENTS[1], where="with rewards between 0 and 1", agent=None),
    replace(AMONG_OPPONENTS[2], where="with more agents than arms", agent=None),
)
LEARNING_ARMS = replace(
    PLAIN, where="where the arms learn", arms_learn=True, ruled_out_by="known-arms"
)
