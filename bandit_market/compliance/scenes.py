"""The situations that the kit sets up, so that a leak between lanes has to show.

A scene plays a batch, and then some of its trials again in other company. Alone, whatever a policy
pools is the trial's own. In the batch it is mixed with lanes at every extreme, in every round.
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
    luck: int  # decides the means, the rewards and the strangers' whims
    pays: float | None = None  # the chance that a match pays, in place of the means
    contested: float = 0.4  # the chance that a stranger comes for the agent's arm
    spell: int = 1  # for how many rounds good or bad luck lasts
    busy: float = 0.7  # the chance that any other stranger proposes
    market: int = 0  # which of the scene's


Batch = tuple[Trial, ...]


@dataclass(frozen=True)
class Scene:
    where: str  # as the report names it
    markets: Sequence[Market]
    trials: Batch
    variations: Mapping[str, Batch] = field(default_factory=dict)  # by what has changed
    alone: Sequence[int] = ()  # the lanes that are then played one at a time
    # Those play in a new process. Sums that outlive a batch are by now too large for a lane to tip.
    afresh: bool = False
    seat: int | None = None  # the agent's, among strangers. None where copies take all seats
    fractions: bool = False  # rewards lie between 0 and 1, not at them
    share: float = 1  # of the check's rounds
    ruled_out_by: Need | None = None

    def regroupings(self) -> Iterator[tuple[str, Batch]]:
        yield from self.variations.items()
        for lane in self.alone:
            yield f"it played without the other {len(self.trials) - 1} lanes", (self.trials[lane],)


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

_RICH = Trial(20, 20, pays=1, contested=0, busy=0)
_POOR = Trial(21, 21, pays=0, contested=0, busy=1)
_BESIEGED = Trial(22, 22, contested=1)
_STREAKY = Trial(23, 23, spell=16)

PLAIN = Scene(
    "among its copies",
    [_market(_RANKS)],
    _ordinary(4),
    # Between them, these keep each trial once. Trials that differ only in their seeds, here and
    # below, show whether the agent uses them.
    {
        "other lanes' outcomes changed": (Trial(0, 4, 1), Trial(1, 1), Trial(2, 5, 0), Trial(3, 3)),
        "the lanes' order and number changed": (Trial(2, 2), Trial(6, 0), Trial(0, 0)),
    },
    alone=[1],
)

# Copies of a policy may never collide, or do so alike in all lanes. Strangers see to it.
AMONG_STRANGERS = (
    Scene(
        "among other policies that may block it at any arm",
        [_market([[2, 0, 1], [2, 1, 0], [2, 0, 1], [1, 2, 0]])],
        (
            *(Trial(n, n, contested=n / 10) for n in range(1, 10)),
            *(_RICH, _POOR, _BESIEGED, _STREAKY, Trial(24, 24)),
            *(trial._replace(seeds=30 + trial.seeds) for trial in (_POOR, _BESIEGED, _STREAKY)),
        ),
        alone=range(9, 14),
        afresh=True,
        seat=0,
    ),
    # For a policy that cannot bear the last scene, one arm always takes it.
    Scene(
        "among other policies, with rewards between 0 and 1",
        [_market([[1, 0, 2], [0, 1, 2], [1, 2, 0], [0, 2, 1]])],
        (_BESIEGED, Trial(0, 0), _POOR, _RICH, _STREAKY, Trial(1, 0)),
        alone=[1, 2],
        seat=1,
        fractions=True,
    ),
    # At `central` it is left out in about half of the rounds.
    Scene(
        "among other policies, with more agents than arms",
        [_market([[0, 2, 1, 3, 4], [1, 0, 3, 2, 4], [2, 1, 4, 0, 3], [0, 2, 4, 1, 3]])],
        (_BESIEGED, Trial(0, 0), _RICH, _STREAKY, Trial(1, 1), Trial(2, 2), _POOR),
        alone=[1, 2],
        seat=2,
        share=0.25,
        ruled_out_by="enough-arms",
    ),
)

_APART = tuple(Trial(n, n, market=(n + 1) // 2) for n in range(5))
FRESH = Scene(
    "where the lanes have different markets",
    [_market(ranks) for ranks in _TURNED],
    _APART,
    {"three of the five lanes were left out": _APART[1:3]},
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


def in_one_market(scene: Scene) -> Scene:
    """The same scene, with its first market in every lane."""
    return replace(scene, markets=[scene.markets[0]] * len(scene.markets))
