"""From both sides' scores to strict preferences and means."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_market.importers.constructors import as_matrix
from market_server.markets.chance import stream
from market_server.markets.gaps import choose_gap
from market_server.markets.market import NOISE, Market
from market_server.markets.names import default_agents, default_arms
from market_server.markets.recipe import check_size
from market_server.markets.rewards import Rewards
from protocol.errors import InputError

log = logging.getLogger(__name__)

Floats = NDArray[np.float64]

_ROUNDING = 1e-14  # scores that differ by less than this share of their size are equal


@dataclass(frozen=True)
class Changes:
    """What it took to make a market of the scores. A tie is a score equal to the one before it."""

    scale: tuple[float, float]  # the agents' scores that became the means 0 and 1
    gap: float
    means_moved: int
    agent_ties: int
    arm_ties: int
    agent_blanks: int
    arm_blanks: int

    def __str__(self) -> str:
        low, high = self.scale
        return (
            f"Mapped the agents' scores from [{low:g}, {high:g}] to means in [0, 1].\n"
            f"Ties broken by the seed: {self.agent_ties:,} in the agents' scores, "
            f"{self.arm_ties:,} in the arms'.\n"
            f"Blanks ranked last: {self.agent_blanks:,} in the agents' scores, "
            f"{self.arm_blanks:,} in the arms'.\n"
            f"Means moved to keep each agent's {self.gap:.3g} apart: {self.means_moved:,}."
        )


@dataclass(frozen=True)
class Imported:
    market: Market
    changes: Changes


def import_scores(
    agent_scores: ArrayLike,
    arm_scores: ArrayLike,
    *,
    agents: Sequence[str] | None = None,
    arms: Sequence[str] | None = None,
    seed: int = 0,
    min_gap: float | None = None,
    rewards: Rewards | None = None,
) -> Imported:
    """Make a market of two (agents, arms) arrays, in which higher is better and NaN is blank.

    Every strict preference is kept. Blanks go last, and the seed breaks ties. Means are as near
    to the agents' scores, scaled to [0, 1], as they can be while `min_gap` apart.
    """
    given, received = as_matrix(agent_scores, "agent_scores"), as_matrix(arm_scores, "arm_scores")
    if given.shape != received.shape:
        raise InputError(
            f"the agents' scores have the shape {given.shape} and the arms' {received.shape}; "
            "both need agents as rows and arms as columns"
        )
    check_size(*given.shape)
    for side, scores in ("agents", given), ("arms", received):
        if np.isinf(scores).any():
            raise InputError(f"one of the {side}' scores is infinite")
        if np.isnan(scores).all():
            raise InputError(f"all of the {side}' scores are blank")
    gap = choose_gap(given.shape[1], min_gap)
    agent_order, agent_ties = _worst_first(given, stream(seed, "agent ties"))
    arm_order, arm_ties = _worst_first(received.T, stream(seed, "arm ties"))

    low, high = _scale(given)
    targets = np.nan_to_num((given / 2 - low / 2) / (high / 2 - low / 2))  # halves cannot overflow
    means = np.empty_like(targets)  # (agents, arms)
    for row, target, order in zip(means, targets, agent_order, strict=True):
        row[order] = _spread(target[order], gap)

    market = Market(
        default_agents(len(means)) if agents is None else tuple(agents),
        default_arms(len(arm_order)) if arms is None else tuple(arms),
        means,
        arm_order[:, ::-1].argsort(),
        rewards or Rewards(),
    )
    changes = Changes(
        scale=(low, high),
        gap=gap,
        means_moved=int((np.abs(means - targets) > 1e-10).sum()),
        agent_ties=agent_ties,
        arm_ties=arm_ties,
        agent_blanks=int(np.isnan(given).sum()),
        arm_blanks=int(np.isnan(received).sum()),
    )
    log.warning("%s", changes)
    return Imported(market, changes)


def _worst_first(scores: Floats, rng: np.random.Generator) -> tuple[NDArray[np.intp], int]:
    """Each row's columns from blank to best, equals in a random order; and the number of ties."""
    order = np.nan_to_num(scores, nan=-np.inf).argsort(kind="stable")
    rising = np.take_along_axis(scores, order, axis=1)
    below, above = rising[:, :-1], rising[:, 1:]
    tied = np.isclose(below / 2, above / 2, rtol=_ROUNDING, atol=0)
    levels = np.pad(~tied & ~np.isnan(above), ((0, 0), (1, 0))).cumsum(axis=1)
    shuffled = np.lexsort((rng.random(scores.shape), levels))
    return np.take_along_axis(order, shuffled, axis=1), int(tied.sum())


def _scale(scores: Floats) -> tuple[float, float]:
    """The scores that are to be the means 0 and 1. Scores in [0, 1] are means already."""
    low, high = float(np.nanmin(scores)), float(np.nanmax(scores))
    if low >= -NOISE and high <= 1 + NOISE:
        return 0.0, 1.0
    return (low, high) if low < high else (min(low, 0.0), max(high, 0.0))


def _spread(rising: Floats, gap: float) -> Floats:
    """The values in [0, 1], at least `gap` apart, that are nearest in least squares.

    Less 0, gap, 2·gap, …, they need only not fall. That is isotonic regression: pool each value
    with those before it for as long as their average is higher.
    """
    # A hair more than the gap, so that rounding cannot leave a difference just short of it.
    steps = np.arange(len(rising)) * (gap + 1e-15)
    sums: list[float] = []
    counts: list[int] = []
    for total in (rising - steps).tolist():
        count = 1
        while sums and sums[-1] * count > total * counts[-1]:
            total, count = total + sums.pop(), count + counts.pop()
        sums.append(total)
        counts.append(count)
    pooled = np.repeat(np.divide(sums, counts), counts).clip(0, max(0, 1 - steps[-1]))
    spread: Floats = np.minimum(pooled + steps, 1)
    return spread
