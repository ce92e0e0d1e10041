"""One measure of a run, over its rounds and its trials."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from market_server.markets.names import one_of

Floats = NDArray[np.float64]

KEPT_AGENT_TRIALS = 10_000  # whose own curves are kept: about 35 MB


class _Quartiles(NamedTuple):
    mean: float
    q25: float
    q75: float


class Spread(_Quartiles):
    """A number's mean and quartiles over the trials. It unpacks to those three.

    Attributes:
        se: The standard error of the mean. It is None with a single trial.
    """

    se: float | None

    def __new__(cls, mean: float, q25: float, q75: float, se: float | None = None) -> "Spread":
        spread = super().__new__(cls, mean, q25, q75)
        spread.se = None if se is None or math.isnan(se) else se
        return spread

    def __repr__(self) -> str:
        return f"Spread(mean={self.mean}, q25={self.q25}, q75={self.q75}, se={self.se})"

    def as_dict(self) -> dict[str, float | None]:
        """The four numbers by name, as `--json` prints them."""
        return {**self._asdict(), "se": self.se}


class Band(NamedTuple):
    """A line's heights, and how far it may be off. What is not known is NaN."""

    y: Floats
    low: Floats
    high: Floats

    @classmethod
    def around(cls, mean: Floats, error: Floats) -> "Band":
        return cls(y=mean, low=mean - error, high=mean + error)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Measure:
    """One measure's values. It has a row for each agent or arm, or one row for the whole trial.

    Attributes:
        scope: What a row belongs to: "agent", "arm" or "trial".
        title: Its name on an axis.
        curves: (rows, checkpoints, 3): the mean, q25 and q75 over the trials.
        by_trial: (rows, trials): each trial's value after the last round.
        se: (rows, checkpoints): the standard error of the mean. NaN with a single trial, and None
            in results of format 1.
        median: (rows, checkpoints). None in results of format 1.
        featured: Whether tables show it without being asked, as they do the user's own measures.
    """

    scope: str
    title: str
    curves: Floats
    by_trial: Floats
    se: Floats | None = None
    median: Floats | None = None
    featured: bool = False
    _trial_curves: NDArray[Any] | Callable[[], NDArray[Any]] | None = None

    @classmethod
    def of(
        cls, values: Floats, kept: int, *, scope: str, title: str, featured: bool = False
    ) -> "Measure":
        """From (rows, checkpoints, trials). The first `kept` trials keep their own curves."""
        q25, median, q75 = np.quantile(np.sort(values), [0.25, 0.5, 0.75], axis=-1)
        return cls(
            scope=scope,
            title=title,
            curves=np.stack([values.mean(axis=-1), q25, q75], axis=-1),
            by_trial=values[:, -1].copy(),
            se=standard_error(values),
            median=median,
            featured=featured,
            _trial_curves=values[..., :kept].astype(np.float32),
        )

    @property
    def trial_curves(self) -> NDArray[np.float32] | None:
        """(rows, checkpoints, trials), for as many of the first trials as were kept."""
        return self._trial_curves() if callable(self._trial_curves) else self._trial_curves

    @property
    def final(self) -> list[Spread]:
        """Each row's spread after the last round."""
        errors = standard_error(self.by_trial).tolist()
        return list(map(Spread, *self.curves[:, -1].T.tolist(), errors))

    @property
    def highest_row(self) -> Floats:
        """(trials,): the last values of the agent or arm whose mean is highest."""
        row: Floats = self.by_trial[self.by_trial.mean(axis=1).argmax()]
        return row

    def band(self, row: int, median: bool) -> Band:
        """One row's mean with its standard error, or its median with its quartiles."""
        mean, q25, q75 = self.curves[row].T
        if self.se is None or self.median is None:
            return Band(y=mean, low=q25, high=q75)
        if median:
            return Band(y=self.median[row], low=q25, high=q75)
        return Band.around(mean, self.se[row])

    def __repr__(self) -> str:
        return f"<Measure: curves {self.curves.shape}, by_trial {self.by_trial.shape}>"


def standard_error(values: Floats) -> Floats:
    """Of the mean over the last axis."""
    if (count := values.shape[-1]) == 1:
        return np.full(values.shape[:-1], np.nan)
    return np.asarray(values.std(axis=-1, ddof=1) / math.sqrt(count))


def measure_key(keys: Collection[str], given: object) -> str:
    """The measure that the user means. The name of a user's own measure may have capitals."""
    if isinstance(given, str) and given in keys:
        return given
    lowered = {key.lower(): key for key in keys}
    return lowered[one_of(lowered, given, "the measure")]
