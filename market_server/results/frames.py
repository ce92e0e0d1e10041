"""Measures and recorded values as tidy pandas tables. docs/notebooks.md gives the columns."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from market_server.play.recordings import Recorded
from market_server.results.measure import Measure, standard_error
from protocol.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

Kind = Literal["final", "curves", "trials", "records"]
Columns = dict[str, Any]  # values that broadcast to one shape, each of whose entries is a row

_SPREAD = ("mean", "se", "q25", "median", "q75")
_COLUMNS = {
    "final": ("measure", "agent", "arm", *_SPREAD),
    "curves": ("measure", "agent", "arm", "round", *_SPREAD),
    "trials": ("measure", "agent", "arm", "trial", "value"),
    "records": ("name", "agent", "trial", "round", "entry", "value"),
}


def need_pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("this needs pandas: pip install 'bandit-market[pandas]'") from None
    return pandas


def measure_columns(
    measure: Measure, kind: Kind, checkpoints: Sequence[int], trial_ids: Sequence[int]
) -> Columns:
    """Each is (rows, trials or checkpoints), or (rows,) for the final values."""
    finals = measure.by_trial
    if kind == "trials":
        return {"trial": np.broadcast_to(trial_ids, finals.shape), "value": finals}
    mean, q25, q75 = np.moveaxis(measure.curves, -1, 0)
    if kind == "final":
        return {
            "mean": mean[:, -1],
            "se": standard_error(finals),
            "q25": q25[:, -1],
            "median": np.median(finals, axis=-1),
            "q75": q75[:, -1],
        }
    blank = np.full(mean.shape, np.nan)  # in results of format 1
    return {
        "round": np.broadcast_to(checkpoints, mean.shape),
        "mean": mean,
        "se": blank if measure.se is None else measure.se,
        "q25": q25,
        "median": blank if measure.median is None else measure.median,
        "q75": q75,
    }


def record_columns(recorded: Recorded) -> Columns:
    trials, rounds, values = recorded
    flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
    return {
        "trial": trials[:, None],
        "round": rounds[:, None],
        "entry": np.arange(flat.shape[1]),
        "value": flat,
    }


def stacked(
    parts: Sequence[tuple[Mapping[str, Any], Columns]], kind: Kind, front: Sequence[str]
) -> "DataFrame":
    """One part below another. Each has values that all its rows share, named by `front`."""
    pandas = need_pandas()
    if not parts:
        return pandas.DataFrame(columns=[*front, *_COLUMNS[kind]])
    pieces: dict[str, list[Any]] = {name: [] for name in _COLUMNS[kind]}
    sizes = []
    for _, columns in parts:
        arrays = np.broadcast_arrays(*(_as_array(columns.get(name)) for name in pieces))
        for name, array in zip(pieces, arrays, strict=True):
            pieces[name].append(array.ravel())
        sizes.append(arrays[0].size)
    frame = pandas.DataFrame([values for values, _ in parts])
    frame = frame.take(np.repeat(np.arange(len(parts)), sizes)).reset_index(drop=True)
    frame = frame.assign(**{name: np.concatenate(each) for name, each in pieces.items()})
    unfilled = [name for name in ("agent", "arm") if name in pieces and frame[name].isna().all()]
    return frame.drop(columns=unfilled)


def _as_array(value: Any) -> Any:
    return np.array(value, object) if isinstance(value, str | None) else value
