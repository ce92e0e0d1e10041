"""Averages over agents, trials and markets, and differences between policies.

Agents of one trial are not independent, and neither are markets that were played with one seed. So
an error always comes from whole trials and whole markets.
"""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from market_server.results.measure import Band, Floats, Measure, standard_error
from market_server.results.result import Result
from protocol.errors import InputError

CONFIDENCE = 0.95
DOMINATED = "* A few trials dominate this interval, so it is probably too narrow."
SHARED_NOISE = (
    "these markets share their noise, and one trial of each cannot show how much that matters, so"
    " a standard error over them is too narrow: for a true one, play 10 trials or more of each"
)

HIGHER_IS_BETTER = ("stopped", "correct")
_MOST_TRIALS = 500  # of each market, from which the noise that markets share is estimated


class Difference(NamedTuple):
    """Of two policies, trial by trial.

    Attributes:
        mean: The mean difference.
        low: The lower end of its 95% interval by Student's t. None with a single trial.
        high: The upper end.
        won: The share of trials in which the first policy did strictly better.
        dominated: Whether a few trials dominate the interval, which then covers less than 95%.
    """

    mean: float
    low: float | None
    high: float | None
    won: float
    dominated: bool


def difference(result: Result, first: Result, key: str) -> Difference | None:
    """Of a measure, from the first's. None unless both have it, from the same trials."""
    if key not in result.measures or key not in first.measures or why_unpaired(result, first):
        return None
    own, base = result.measures[key].highest_row, first.measures[key].highest_row
    found = paired(own, base)
    return found._replace(won=float((own > base).mean())) if key in HIGHER_IS_BETTER else found


def why_unpaired(result: Result, first: Result) -> str | None:
    """What differs, if their trials cannot be compared one by one."""
    if result.rounds_played != first.rounds_played:
        return "another horizon"
    if result.trial_ids != first.trial_ids:
        return "other trials"
    if result.settings.seed != first.settings.seed:
        return "another seed"
    if _markets_hash(result) != _markets_hash(first):
        return "another market"
    return None


def paired(own: Floats, base: Floats) -> Difference:
    """From each one's value in each trial. Lower is better."""
    differences = own - base
    mean, margin = float(differences.mean()), margin_of(differences)
    return Difference(
        mean=mean,
        low=None if margin is None else mean - margin,
        high=None if margin is None else mean + margin,
        won=float((differences < 0).mean()),
        dominated=is_dominated(differences),
    )


def margin_of(values: Floats) -> float | None:
    """Half the width of the mean's 95% interval."""
    if len(values) == 1:
        return None
    return critical_t(len(values) - 1) * float(standard_error(values))


def is_dominated(values: Floats) -> bool:
    """Whether the most extreme twentieth of the trials make up most of the variance.

    Of normal values they make up under a third. Among fewer than 20, chance alone often gives one
    trial half, so there it takes two thirds.
    """
    squares = np.sort((values - values.mean()) ** 2)
    if len(values) < 4 or squares[-1] <= (1e-9 * np.abs(values).max()) ** 2:
        return False
    share = squares[-max(1, len(values) // 20) :].sum() / squares.sum()
    return bool(share > (0.5 if len(values) >= 20 else 2 / 3))


@cache
def critical_t(freedom: int) -> float:
    """Student's t lies within ± this with probability 95%.

    With t = √freedom · tan θ, the density of θ is proportional to cos θ ^ (freedom − 1).
    """
    angles = np.linspace(0, min(math.pi / 2, 12 / math.sqrt(freedom)), 50_001)  # then it is nil
    density = np.cos(angles) ** (freedom - 1)
    area = np.cumsum(density) - (density + density[0]) / 2  # by trapezoids
    return math.sqrt(freedom) * math.tan(np.interp(CONFIDENCE * area[-1], area, angles))


def distinct(results: Iterable[Result]) -> list[Result]:
    """The same run under two names, as where two sweeps cross, counts once.

    Digests alone cannot tell: markets that differ in an arm that nobody tried have equal ones.
    """
    return list({(r.digest, _markets_hash(r), str(r.settings)): r for r in results}.values())


def _markets_hash(result: Result) -> bytes:
    model = result.market.agents, str(result.market.rewards), result.model.get("rewards")
    digest = hashlib.sha256(repr(model).encode())
    for market in result.markets or [result.market]:
        arrays = market.means, market.arm_ranks, market.capacities, market.refused, market.arm_means
        digest.update(b"".join(array.tobytes() for array in arrays if array is not None))
    return digest.digest()


def curve(results: Sequence[Result], key: str, agent: str | None, median: bool) -> Band:
    """At each checkpoint. There is a result for each market."""
    if len({result.checkpoints for result in results}) > 1:
        raise InputError(
            "runs of different lengths cannot be averaged: choose with --market", options=["market"]
        )
    means = [r.measures[key].curves[_rows(r, key, agent), :, 0].mean(axis=0) for r in results]
    if len(results) > 1:
        trials = [_trial_curves(result, key, agent, _MOST_TRIALS) for result in results]
        return over_markets(results, means, trials, median)
    [result], [mean] = results, means
    if len(rows := _rows(result, key, agent)) == 1:
        return result.measures[key].band(rows[0], median)
    if (kept := _trial_curves(result, key, agent, None)) is None:
        return Band.around(mean, np.full(len(mean), np.nan))
    if median:
        return _band(kept, median)
    # The trials whose curves were kept give the deviation, and all of them count for the mean.
    return Band.around(mean, standard_error(kept) * np.sqrt(kept.shape[1] / result.trials_played))


def final(results: Sequence[Result], key: str, agent: str | None, median: bool) -> Band:
    """After the last round."""
    trials = [r.measures[key].by_trial[_rows(r, key, agent)].mean(axis=0)[None] for r in results]
    return over_markets(results, [each.mean(axis=-1) for each in trials], trials, median)


def over_markets(
    results: Sequence[Result],
    means: Sequence[Floats],
    trials: Sequence[Floats | None],
    median: bool = False,
) -> Band:
    """From each market's (points,) means, and the (points, trials) values behind them.

    Trial m of every market has the same random numbers, so their noise does not average out over
    the markets. Markets and trials are crossed, as in a two-way analysis of variance: to the
    variance of the markets' means we add that of the trials' common effect.
    """
    known = [each for each in trials if each is not None]
    if len(results) == len(known) == 1:
        return _band(known[0], median)
    by_market = np.stack(means, axis=-1)
    count = min((each.shape[-1] for each in known), default=0)
    if median or not _share_a_seed(results) or len(known) < len(results) or count < 2:
        return _band(by_market, median)
    values = np.stack([each[:, :count] for each in known], axis=1)  # (points, markets, trials)
    values = values - values.mean(axis=2, keepdims=True)
    effects = values.mean(axis=1, keepdims=True)
    residual = ((values - effects) ** 2).sum(axis=(1, 2)) / ((len(known) - 1) * (count - 1))
    common = np.maximum(effects[:, 0].var(axis=-1, ddof=1) - residual / len(known), 0)
    played = min(result.trials_played for result in results)
    # A few markets may agree by chance, more closely than the noise of their trials allows.
    between = np.maximum(_variance_between(results, by_market), residual / (len(known) * played))
    variance = between + common / played
    return Band.around(by_market.mean(axis=-1), np.sqrt(variance))


def _variance_between(results: Sequence[Result], by_market: Floats) -> Floats:
    """The variance of the mean over the markets, from (points, markets) values.

    Variants of one market, as in a sweep, are not independent. So they count as one cluster.
    """
    plain = standard_error(by_market) ** 2
    deviations = (by_market - by_market.mean(axis=-1, keepdims=True)) / len(results)
    families: dict[object, Floats] = {}
    for result, own in zip(results, deviations.T, strict=True):
        market = result.market
        origin = market.recipe.seed if market.recipe else market.means.tobytes()
        families[origin] = families.get(origin, 0) + own
    if (count := len(families)) == 1:
        return plain
    clustered = np.square([*families.values()]).sum(axis=0) * count / (count - 1)
    return np.asarray(np.maximum(plain, clustered))


def hides_shared_noise(results: Sequence[Result]) -> bool:
    """Whether an error over these markets must leave out the noise that they share."""
    return _share_a_seed(results) and any(result.trials_played == 1 for result in results)


def _share_a_seed(results: Sequence[Result]) -> bool:
    return len({result.settings.seed for result in results}) < len(results)


def one_trial(result: Result, keys: Iterable[str], trial: int) -> Result:
    """The result as if only that trial had been played, and these measures taken."""
    at, measures = result.trial_ids.index(trial), {}
    for key in result.measures.keys() & keys:
        measure = result.measures[key]
        if (kept := measure.trial_curves) is None:
            raise InputError("these results were saved without trials' curves: play them again")
        if at >= kept.shape[-1]:
            raise InputError(f"only the first {kept.shape[-1]:,} trials' curves were kept")
        own = kept[..., at : at + 1].astype(np.float64)
        measures[key] = Measure.of(own, 1, scope=measure.scope, title=measure.title)
    return replace(result, measures=measures, trial_ids=(trial,))


def with_agents_apart(result: Result, columns: Mapping[str, tuple[str, str]]) -> Result:
    """Add a measure of the trial for each of the columns: name → a measure's key and an agent."""
    measures = dict(result.measures)
    for name, (key, agent) in columns.items():
        if key in result.measures:
            measure, row = result.measures[key], _rows(result, key, agent)
            curves, by_trial = measure.curves[row], measure.by_trial[row]
            measures[name] = Measure(scope="trial", title=name, curves=curves, by_trial=by_trial)
    return replace(result, measures=measures)


def _rows(result: Result, key: str, agent: str | None) -> list[int]:
    return [row for row, name in enumerate(result.rows(key)) if agent in (None, name)]


def _trial_curves(result: Result, key: str, agent: str | None, most: int | None) -> Floats | None:
    """(checkpoints, trials), averaged over the rows."""
    if (kept := result.measures[key].trial_curves) is None:
        return None
    return np.asarray(kept[_rows(result, key, agent), :, :most].mean(axis=0, dtype=np.float64))


def _band(samples: Floats, median: bool) -> Band:
    """From (points, samples)."""
    if median:
        middle, low, high = np.quantile(samples, [0.5, 0.25, 0.75], axis=-1)
        return Band(y=middle, low=low, high=high)
    return Band.around(samples.mean(axis=-1), standard_error(samples))
