"""Policies meet the same luck, so they are compared trial by trial."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from market_server.results.measure import Floats, standard_error
from market_server.results.result import Result
from market_server.results.run_table import trials_of

CONFIDENCE = 0.95


class Difference(NamedTuple):
    """The mean over the trials, and its 95% interval, which a single trial does not have."""

    mean: float
    low: float | None
    high: float | None


def difference(result: Result, first: Result, key: str) -> Difference | None:
    """Of a measure, from the first's. None unless both have it, from the same trials."""
    own, base = trials_of(result, key), trials_of(first, key)
    same = result.settings.seed == first.settings.seed
    if own is None or base is None or len(own) != len(base) or not same:
        return None
    return paired(own, base)


def paired(own: Floats, base: Floats) -> Difference:
    """From each one's value in each trial."""
    mean = float((own - base).mean())
    if len(own) == 1:
        return Difference(mean, None, None)
    margin = critical_t(len(own) - 1) * float(standard_error(own - base))
    return Difference(mean, mean - margin, mean + margin)


@cache
def critical_t(freedom: int) -> float:
    """Student's t lies within ± this with probability 95%.

    With t = √freedom · tan θ, the density of θ is proportional to cos θ ^ (freedom − 1).
    """
    angles = np.linspace(0, min(math.pi / 2, 12 / math.sqrt(freedom)), 50_001)  # then it is nil
    density = np.cos(angles) ** (freedom - 1)
    area = np.cumsum(density) - (density + density[0]) / 2  # by trapezoids
    return math.sqrt(freedom) * math.tan(np.interp(CONFIDENCE * area[-1], area, angles))
