"""Results as tidy pandas tables. docs/notebooks.md gives the columns."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from market_server.markets.names import one_of, quote
from market_server.play.measures import MEASURES
from market_server.results.measure import standard_error
from protocol.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    from market_server.results.result import Result

Kind = Literal["final", "curves", "trials", "records"]
Columns = dict[str, Any]  # arrays that broadcast to one shape, each of whose entries is a row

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


def frame_of(
    results: Sequence[tuple[Mapping[str, Any], "Result"]], kind: Kind, names: Sequence[str]
) -> "DataFrame":
    """Each result comes with the columns that tell it from the others."""
    pandas, kind = need_pandas(), one_of(get_args(Kind), kind, "the kind of table")
    held = [result.records if kind == "records" else result.measures for _, result in results]
    known = list({name: None for each in held for name in each})
    if unknown := [name for name in names if name not in known]:
        there = ", ".join(known) or "no records"
        raise InputError(f"these results have no {quote(unknown[0])}; they have {there}")
    fronts, sizes, parts = [], [], {column: list[Any]() for column in _COLUMNS[kind]}
    for (front, result), own in zip(results, held, strict=True):
        for name in (name for name in names or own if name in own):
            for policy, columns in _parts(result, kind, name):
                arrays = np.broadcast_arrays(*(columns.get(key, _text(None)) for key in parts))
                for values, array in zip(parts.values(), arrays, strict=True):
                    values.append(array.ravel())
                fronts.append({"policy": policy, "feedback": result.settings.feedback, **front})
                sizes.append(arrays[0].size)
    if not fronts:
        front = {"policy": None, "feedback": None, **(results[0][0] if results else {})}
        return pandas.DataFrame(columns=[*front, *parts])
    frame = pandas.DataFrame(fronts).take(np.repeat(np.arange(len(sizes)), sizes))
    frame = frame.reset_index(drop=True).assign(**{k: np.concatenate(v) for k, v in parts.items()})
    return frame.drop(columns=[k for k in ("agent", "arm") if k in parts and frame[k].isna().all()])


def _parts(result: "Result", kind: Kind, name: str) -> Iterator[tuple[str, Columns]]:
    """Each with the policy that it belongs to: an agent's own, or else all of the run's."""
    if kind == "records":
        for agent, (trials, rounds, values) in result.records[name].items():
            flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
            where = {"trial": trials[:, None], "round": rounds[:, None]}
            what = {"name": _text(name), "entry": np.arange(flat.shape[1]), "value": flat}
            yield result.labels[agent], {"agent": _text(agent), **where, **what}
        return
    scope, columns = MEASURES[name].scope, _measured(result, kind, name)
    everyone = ", ".join(dict.fromkeys(result.labels.values()))
    for at, row in enumerate(result.rows(name)):
        whose = {"measure": _text(name)} | ({} if scope == "trial" else {scope: _text(row)})
        policy = result.labels[row] if scope == "agent" else everyone
        yield policy, whose | {key: values[at] for key, values in columns.items()}


def _measured(result: "Result", kind: Kind, key: str) -> Columns:
    """Each (rows, trials or checkpoints)."""
    measure = result.measures[key]
    finals, (mean, q25, q75) = measure.by_trial, np.moveaxis(measure.curves, -1, 0)
    if kind == "trials":
        return {"trial": 1 + np.indices(finals.shape)[1], "value": finals}
    if kind == "final":
        later = {"se": standard_error(finals), "median": np.median(finals, axis=-1)}
        last = {"mean": mean[:, -1], "q25": q25[:, -1], "q75": q75[:, -1], **later}
        return {name: values[:, None] for name, values in last.items()}
    blank = np.full(mean.shape, np.nan)  # in results of format 1
    return {
        "round": np.broadcast_to(result.checkpoints, mean.shape),
        "mean": mean,
        "q25": q25,
        "q75": q75,
        "se": blank if measure.se is None else measure.se,
        "median": blank if measure.median is None else measure.median,
    }


def _text(value: str | None) -> Any:
    return np.array(value, object)
