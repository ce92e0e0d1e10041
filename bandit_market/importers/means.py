"""The arithmetic that turns scores into strict orders, and into means a gap apart."""

import numpy as np
from numpy.typing import NDArray

from bandit_market.importers.grid import Floats
from market_server.markets.market import NOISE

_ROUNDING = 1e-14  # scores that differ by less than this share of their size are equal


def levels_of(scores: Floats) -> tuple[NDArray[np.intp], int]:
    """Each score's level in its row, rising from 0 with blanks lowest, and the number of ties."""
    order = np.nan_to_num(scores, nan=-np.inf).argsort(kind="stable")
    rising = np.take_along_axis(scores, order, axis=1)
    below, above = rising[:, :-1], rising[:, 1:]
    tied = np.isclose(below / 2, above / 2, rtol=_ROUNDING, atol=0)
    levels = np.pad(~tied & ~np.isnan(above), ((0, 0), (1, 0))).cumsum(axis=1)
    return np.take_along_axis(levels, order.argsort(), axis=1), int(tied.sum())


def scale_of(scores: Floats) -> tuple[float, float]:
    """The scores that are to be the means 0 and 1. Scores in [0, 1] are means already."""
    low, high = float(np.nanmin(scores)), float(np.nanmax(scores))
    if low >= -NOISE and high <= 1 + NOISE:
        return 0.0, 1.0
    return (low, high) if low < high else (min(low, 0.0), max(high, 0.0))


def rank_scale_of(negated: Floats) -> tuple[float, float]:
    """The same for ranks, whose best is to be the mean 0.9 and whose worst 0.1."""
    low, high = float(np.nanmin(negated)), float(np.nanmax(negated))
    low = low if low < high else high - 1
    return low - (high - low) / 8, high + (high - low) / 8


def spread(rising: Floats, weights: NDArray[np.intp], gap: float) -> Floats:
    """The values in [0, 1], at least `gap` apart, that are nearest in weighted least squares.

    Less 0, gap, 2·gap, …, they need only not fall. That is isotonic regression: pool each value
    with those before it for as long as their average is higher.
    """
    # A hair more than the gap, so that rounding cannot leave a difference just short of it.
    steps = np.arange(len(rising)) * (gap + 1e-15)
    pools: list[tuple[float, int, int]] = []  # each one's sum, weight and length
    for value, weight in zip((rising - steps).tolist(), weights.tolist(), strict=True):
        total, length = value * weight, 1
        while pools and pools[-1][0] * weight > total * pools[-1][1]:
            before = pools.pop()
            total, weight, length = total + before[0], weight + before[1], length + before[2]
        pools.append((total, weight, length))
    pooled = np.array([total / weight for total, weight, length in pools for _ in range(length)])
    means: Floats = np.minimum(pooled.clip(0, max(0, 1 - steps.max(initial=0))) + steps, 1)
    return means
