"""Averages over agents, trials and markets, and differences between policies.

Agents of one trial are not independent, and neither are trials of one market when markets vary. So
a spread is always that of whole trials, or else of whole markets.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from market_server.report.panels import Band
from market_server.results.figure import band_of
from market_server.results.measure import Floats, Measure, standard_error
from market_server.results.result import Result
from protocol.errors import InputError

CONFIDENCE = 0.95


class Difference(NamedTuple):
    """The mean over the trials, and its 95% interval, which a single trial does not have."""

    mean: float
    low: float | None
    high: float | None


def difference(result: Result, first: Result, key: str) -> Difference | None:
    """Of a measure, from the first's. None unless both have it, from the same trials."""
    if key not in result.measures or key not in first.measures:
        return None
    own, base = result.measures[key].highest_row, first.measures[key].highest_row
    same = result.settings.seed == first.settings.seed
    if len(own) != len(base) or not same:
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


def curve(results: Sequence[Result], key: str, agent: str | None, median: bool) -> Band:
    """At each checkpoint. There is a result for each market."""
    if len({result.checkpoints for result in results}) > 1:
        raise InputError("runs of different lengths cannot be averaged: choose with --market")
    means = [r.measures[key].curves[_rows(r, key, agent), :, 0].mean(axis=0) for r in results]
    if len(results) > 1:
        return _band(np.stack(means, axis=-1), median)
    [result], [mean] = results, means
    measure, rows = result.measures[key], _rows(result, key, agent)
    if len(rows) == 1:
        return band_of(measure, rows[0], median)
    if (kept := measure.trial_curves) is None:
        return Band(mean, *np.full((2, len(mean)), np.nan))
    trials = kept.mean(axis=0, dtype=np.float64)
    if median:
        return _band(trials, median)
    # The trials whose curves were kept give the deviation, and all of them count for the mean.
    error = standard_error(trials) * np.sqrt(trials.shape[1] / result.trials_played)
    return Band(mean, mean - error, mean + error)


def final(results: Sequence[Result], key: str, agent: str | None, median: bool) -> Band:
    """After the last round."""
    trials = [r.measures[key].by_trial[_rows(r, key, agent)].mean(axis=0) for r in results]
    samples = trials[0] if len(trials) == 1 else np.array([each.mean() for each in trials])
    return _band(samples[None], median)


def one_trial(result: Result, key: str, trial: int) -> Result:
    """The result as if only that trial had been played."""
    if (kept := result.measures[key].trial_curves) is None:
        raise InputError("these results were saved without each trial's curves: play them again")
    if trial > kept.shape[-1]:
        raise InputError(f"only the first {kept.shape[-1]:,} trials' curves were kept")
    own = Measure.of(
        kept[..., trial - 1 : trial].astype(np.float64),
        1,
        scope=result.measures[key].scope,
        title=result.measures[key].title,
    )
    return replace(result, measures=result.measures | {key: own})


def _rows(result: Result, key: str, agent: str | None) -> list[int]:
    return [row for row, name in enumerate(result.rows(key)) if agent in (None, name)]


def _band(samples: Floats, median: bool) -> Band:
    """From (points, samples)."""
    if median:
        return Band(*np.quantile(samples, [0.5, 0.25, 0.75], axis=-1))
    mean, error = samples.mean(axis=-1), standard_error(samples)
    return Band(mean, mean - error, mean + error)
