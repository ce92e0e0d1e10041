"""Every measure of a run. A new one is a function here: results, files and figures follow.

All use true means and true preferences. An agent that passes or is blocked is unmatched.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from market_server.play.lane_markets import Array, LaneMarkets

# A measure has a row for each agent, or for each arm, or one row for the whole trial.
Scope = Literal["agent", "arm", "trial"]


@dataclass(frozen=True)
class Standing:
    """A batch after some rounds."""

    markets: LaneMarkets
    rounds: int
    counts: Array  # (agents, lanes, slots): the rounds spent in each
    marked: dict[str, Array]  # (lanes,), for each count of rounds

    @cached_property
    def gained(self) -> Array:
        return np.asarray((self.counts * self.markets.means).sum(axis=-1))


class Rounds(NamedTuple):
    """Stretches of equal rounds."""

    markets: LaneMarkets
    places: Array  # (stretches, agents, lanes): where the agent ranks what it got
    cutoffs: Array  # (stretches, arms, lanes)


Value = Callable[[Standing], Any]  # (rows, lanes), or None where it does not apply
Mark = Callable[[Rounds], Array]  # (stretches, lanes): whether the stretch counts


class Definition(NamedTuple):
    scope: Scope
    title: str
    value: Value


MEASURES: dict[str, Definition] = {}
MARKS: dict[str, Mark] = {}


def measure(scope: Scope, title: str) -> Callable[[Value], Value]:
    def register(value: Value) -> Value:
        MEASURES[value.__name__] = Definition(scope, title, value)
        return value

    return register


def count_of_rounds(title: str) -> Callable[[Mark], Mark]:
    def register(mark: Mark) -> Mark:
        key = mark.__name__
        MEASURES[key] = Definition("trial", title, lambda now: now.marked[key][None].astype(float))
        MARKS[key] = mark
        return mark

    return register


@measure("agent", "regret")
def regret(now: Standing) -> Array:
    return np.asarray(now.rounds * now.markets.optimal_means - now.gained)


@measure("agent", "collision regret")
def collision_regret(now: Standing) -> Array:
    return np.asarray(now.counts[..., -1] * now.markets.optimal_means)


@measure("agent", "pessimal regret")
def pessimal_regret(now: Standing) -> Array:
    return np.asarray(now.rounds * now.markets.pessimal_means - now.gained)


@measure("agent", "clipped regret")
def clipped_regret(now: Standing) -> Array:
    losses = np.maximum(now.markets.optimal_means[..., None] - now.markets.means, 0)
    return np.asarray((now.counts * losses).sum(axis=-1))


@measure("arm", "arm regret")
def arm_regret(now: Standing) -> Array | None:
    markets = now.markets
    if not markets.arms_have_means:
        return None
    due = now.rounds * (markets.optimal[..., None] == np.arange(markets.arms))
    # One agent after another, so that the sum is rounded alike however many lanes there are.
    return np.asarray(sum((due - now.counts[..., :-2]) * markets.arm_means)).T


@measure("trial", "worst agent's regret")
def worst_regret(now: Standing) -> Array:
    return np.asarray(regret(now).max(axis=0, keepdims=True))


@measure("trial", "total regret")
def total_regret(now: Standing) -> Array:
    return np.cumsum(regret(now), axis=0)[-1:].copy()


@count_of_rounds("unstable rounds")
def unstable_rounds(rounds: Rounds) -> Array:
    """Some agent likes an arm better than what it has, and that arm would take it."""
    markets, places, cutoffs = rounds
    blocking = markets.places < places[:, :, None]  # (stretches, agents, arms, lanes)
    blocking &= markets.ranks < cutoffs[:, None]
    return np.asarray(blocking.reshape(len(places), -1, markets.lanes).any(axis=1))


@count_of_rounds("off-optimal rounds")
def off_optimal_rounds(rounds: Rounds) -> Array:
    return np.asarray((rounds.places != rounds.markets.optimal_places).any(axis=1))
