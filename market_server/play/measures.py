"""Every built-in measure. A new one is a function here: results, files and figures follow.

All use true means and true preferences. An agent that passes or is blocked is unmatched. A measure
is None where it does not apply to the run, and NaN in a lane whose ties leave it unknown.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from market_server.play.lane_markets import Array, LaneMarkets

# A measure has a row for each agent, or for each arm, or one row for the whole trial.
Scope = Literal["agent", "arm", "trial"]


@dataclass(frozen=True, kw_only=True)
class Totals:
    """A batch after some rounds."""

    markets: LaneMarkets
    rounds: int
    counts: Array  # (agents, lanes, states): the rounds spent in each
    tallies: dict[str, Array]  # (lanes,)
    stopped_after: Array | None  # (lanes,): when a platform returned, or infinity

    @cached_property
    def gained(self) -> Array:
        return np.asarray((self.counts * self.markets.means).sum(axis=-1))


@dataclass(frozen=True, kw_only=True)
class Stretches:
    """Some stretches of equal rounds, one after another."""

    markets: LaneMarkets
    rounds: Array  # (stretches,): how many each has
    ends: Array  # (stretches,): the last round of each
    places: Array  # (stretches, agents, lanes): where the agent ranks what it got
    cutoffs: Array  # (stretches, arms, lanes)

    @cached_property
    def blocking_pairs(self) -> Array:
        """(stretches, lanes): an agent and an arm that both strictly prefer each other."""
        markets = self.markets
        blocking = markets.places < self.places[:, :, None]  # (stretches, agents, arms, lanes)
        blocking &= markets.ranks < self.cutoffs[:, None]
        by_arm = blocking.view(np.int8).sum(axis=1, dtype=markets.small)
        return np.asarray(by_arm.sum(axis=1, dtype=np.int32))

    @cached_property
    def unstable(self) -> Array:
        """(stretches, lanes)"""
        return self.blocking_pairs > 0

    @cached_property
    def off_optimal(self) -> Array:
        """(stretches, lanes). With ties, a matching can be as good for all agents but unstable."""
        return np.asarray((self.places != self.markets.optimal_places).any(axis=1) | self.unstable)


Value = Callable[[Totals], Array | None]  # (rows, lanes)
Tally = Callable[[Array, Stretches], Array]  # from (lanes,) before the stretches to after them
V = TypeVar("V", bound=Value)


class Definition(NamedTuple):
    scope: Scope
    title: str
    value: Value


MEASURES: dict[str, Definition] = {}
TALLIES: dict[str, Tally] = {}


def measure(scope: Scope, title: str) -> Callable[[V], V]:
    """Declare a measure that follows from the totals."""

    def register(value: V) -> V:
        MEASURES[value.__name__] = Definition(scope, title, value)
        return value

    return register


def tally(title: str | None) -> Callable[[Tally], Tally]:
    """Declare a number that starts at 0 and sees every round. With a title it is a measure."""

    def register(update: Tally) -> Tally:
        key = update.__name__
        TALLIES[key] = update
        if title:
            MEASURES[key] = Definition("trial", title, lambda now: now.tallies[key][None])
        return update

    return register


@measure("agent", "regret")
def regret(now: Totals) -> Array:
    return np.asarray(now.rounds * now.markets.highest_means - now.gained)


@measure("agent", "collision regret")
def collision_regret(now: Totals) -> Array:
    return np.asarray(now.counts[..., -1] * now.markets.highest_means)


@measure("agent", "pessimal regret")
def pessimal_regret(now: Totals) -> Array:
    return np.asarray(now.rounds * now.markets.lowest_means - now.gained)


@measure("agent", "clipped regret")
def clipped_regret(now: Totals) -> Array:
    losses = np.maximum(now.markets.highest_means[..., None] - now.markets.means, 0)
    return np.asarray((now.counts * losses).sum(axis=-1))


@measure("arm", "arm regret")
def arm_regret(now: Totals) -> Array | None:
    markets = now.markets
    if not markets.arms_have_means:
        return None
    due = now.rounds * (markets.optimal[..., None] == np.arange(markets.arms))
    # One agent after another, so that the sum is rounded alike however many lanes there are.
    lost = np.asarray(sum((due - now.counts[..., :-2]) * markets.arm_means)).T
    return np.where(markets.has_one_optimal, lost, np.nan)


@measure("trial", "worst agent's regret")
def worst_regret(now: Totals) -> Array:
    return np.asarray(regret(now).max(axis=0, keepdims=True))


@measure("trial", "total regret")
def total_regret(now: Totals) -> Array:
    return np.cumsum(regret(now), axis=0)[-1:].copy()


@tally("unstable rounds")
def unstable_rounds(so_far: Array, stretches: Stretches) -> Array:
    return np.asarray(so_far + stretches.rounds @ stretches.unstable)


@tally("off-optimal rounds")
def off_optimal_rounds(so_far: Array, stretches: Stretches) -> Array:
    total = so_far + stretches.rounds @ stretches.off_optimal
    return np.where(stretches.markets.has_optimal, total, np.nan)


@measure("trial", "worst agent's pessimal regret")
def worst_pessimal_regret(now: Totals) -> Array:
    return np.asarray(pessimal_regret(now).max(axis=0, keepdims=True))


@tally("blocking pairs")
def blocking_pairs(so_far: Array, stretches: Stretches) -> Array:
    return np.asarray(so_far + stretches.rounds @ stretches.blocking_pairs)


@tally("last unstable round")
def last_unstable_round(so_far: Array, stretches: Stretches) -> Array:
    return np.asarray(np.maximum(so_far, (stretches.ends[:, None] * stretches.unstable).max(0)))


@measure("trial", "stopping round")
def stopping_round(now: Totals) -> Array | None:
    if now.stopped_after is None:
        return None
    return np.minimum(now.stopped_after, now.rounds)[None]


@measure("trial", "share of trials that stopped")
def stopped(now: Totals) -> Array | None:
    if now.stopped_after is None:
        return None
    return (now.stopped_after < now.rounds)[None].astype(float)


@tally(None)
def ends_optimal(so_far: Array, stretches: Stretches) -> Array:
    return np.asarray(~stretches.off_optimal[-1])


@measure("trial", "share of correct recommendations")
def correct(now: Totals) -> Array | None:
    if (has_stopped := stopped(now)) is None:
        return None
    return np.where(now.markets.has_optimal, has_stopped * now.tallies["ends_optimal"], np.nan)
