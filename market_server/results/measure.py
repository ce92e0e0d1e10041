"""One measure of a run, over its rounds and its trials."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

KEPT_AGENT_TRIALS = 10_000  # whose own curves are kept: about 35 MB


class _Quartiles(NamedTuple):
    mean: float
    q25: float
    q75: float


class Spread(_Quartiles):
    """A figure's mean and quartiles over the trials. It unpacks to those three.

    `se` is the standard error of the mean, and None with a single trial.
    """

    se: float | None

    def __new__(cls, mean: float, q25: float, q75: float, se: float | None = None) -> "Spread":
        spread = super().__new__(cls, mean, q25, q75)
        spread.se = None if se is None or math.isnan(se) else se
        return spread

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, se={self.se})"

    def as_dict(self) -> dict[str, float | None]:
        return {**self._asdict(), "se": self.se}


@dataclass(frozen=True, eq=False, repr=False)
class Measure:
    """It has a row for each agent or arm, or one row if it is of the whole trial.

    Results saved in format 1 have only `curves` and `by_trial`.
    """

    curves: Floats  # (rows, checkpoints, 3): mean, q25 and q75
    by_trial: Floats  # (rows, trials), after the last round
    se: Floats | None = None  # (rows, checkpoints); NaN with a single trial
    median: Floats | None = None  # (rows, checkpoints)
    _trial_curves: NDArray[Any] | Callable[[], NDArray[Any]] | None = None

    @classmethod
    def of(cls, values: Floats, kept: int) -> "Measure":
        """From (rows, checkpoints, trials). The first `kept` trials keep their own curves."""
        q25, median, q75 = np.quantile(np.sort(values), [0.25, 0.5, 0.75], axis=-1)
        curves = np.stack([values.mean(axis=-1), q25, q75], axis=-1)
        own = values[..., :kept].astype(np.float32)
        return cls(curves, values[:, -1].copy(), standard_error(values), median, own)

    @property
    def trial_curves(self) -> NDArray[np.float32] | None:
        """(rows, checkpoints, trials), for as many of the first trials as were kept."""
        return self._trial_curves() if callable(self._trial_curves) else self._trial_curves

    @property
    def final(self) -> list[Spread]:
        """Each row, after the last round."""
        errors = standard_error(self.by_trial).tolist()
        return list(map(Spread, *self.curves[:, -1].T.tolist(), errors))

    def __repr__(self) -> str:
        return f"<Measure: curves {self.curves.shape}, by_trial {self.by_trial.shape}>"


def standard_error(values: Floats) -> Floats:
    """Of the mean over the last axis."""
    if (count := values.shape[-1]) == 1:
        return np.full(values.shape[:-1], np.nan)
    return np.asarray(values.std(axis=-1, ddof=1) / math.sqrt(count))
