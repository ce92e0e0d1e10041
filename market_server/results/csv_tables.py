"""A result's measures as CSV tables, and back. docs/results.md gives the columns."""

import csv
import io
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from market_server.files.entries import name_to_cell
from market_server.play.measures import MEASURES
from market_server.results.folder import TABLES
from market_server.results.measure import Floats, Measure
from market_server.results.result import Result

Table = tuple[list[str], list[list[Any]]]

_FIRST_PARTS, _LATER_PARTS = ("mean", "q25", "q75"), ("se", "median")


def keys_of(result: Result, scope: str) -> list[str]:
    return [key for key in result.measures if MEASURES[key].scope == scope]


def curve_table(result: Result, scope: str = "agent") -> Table:
    """A row for each checkpoint, of each agent or arm."""
    columns: dict[str, Floats] = {}
    measures = {key: result.measures[key] for key in keys_of(result, scope)}
    for key, measure in measures.items():
        columns |= {
            f"{key}_{part}": measure.curves[..., at] for at, part in enumerate(_FIRST_PARTS)
        }
    for key, measure in measures.items():  # last, so that the columns of format 1 keep their places
        if measure.se is not None and measure.median is not None:
            columns |= {f"{key}_se": measure.se, f"{key}_median": measure.median}
    return _table(result, scope, "round", result.checkpoints, columns)


def trial_table(result: Result, scope: str = "agent") -> Table:
    """A row for each trial, of each agent or arm."""
    columns = {key: result.measures[key].by_trial for key in keys_of(result, scope)}
    return _table(result, scope, "trial", range(1, result.trials_played + 1), columns)


def as_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text)
    for row in rows:
        writer.writerow([name_to_cell(cell) if type(cell) is str else cell for cell in row])
    return text.getvalue().encode()


def read_measures(
    folder: Path, scope: str, keys: list[str], rows: int, trials: int
) -> tuple[tuple[int, ...], dict[str, Measure]]:
    """The checkpoints, and these measures. Raises ValueError or LookupError for a damaged table."""
    curves, finals = (_columns(folder / name, rows) for name in TABLES[scope])
    rounds = curves["round"]
    if (rounds != rounds[0]).any() or finals["trial"].shape[1] != trials:
        raise ValueError(
            f"{' or '.join(TABLES[scope])} has lost rows, or is not in its saved order"
        )
    return tuple(map(int, rounds[0])), {
        key: Measure(
            np.stack([curves[f"{key}_{part}"] for part in _FIRST_PARTS], axis=-1),
            finals[key],
            *(curves.get(f"{key}_{part}") for part in _LATER_PARTS),
        )
        for key in keys
    }


def _table(
    result: Result, scope: str, step: str, steps: Iterable[int], columns: dict[str, Floats]
) -> Table:
    if not columns:
        return [], []
    named = scope != "trial"
    values = np.stack(list(columns.values()), axis=-1).tolist()
    return [*[scope] * named, step, *columns], [
        [*[name] * named, at, *row]
        for name, rows in zip(result.rows(keys_of(result, scope)[0]), values, strict=True)
        for at, row in zip(steps, rows, strict=True)
    ]


def _columns(path: Path, rows: int) -> dict[str, Floats]:
    """Those that we write numbers in, each as (rows, checkpoints or trials)."""
    header, *lines = path.read_text("utf-8-sig").strip().split("\n")
    ours = {
        name: at
        for at, name in enumerate(next(csv.reader([header])))
        if name in ("round", "trial", *MEASURES) or name.rpartition("_")[0] in MEASURES
    }
    if not lines:
        return dict.fromkeys(ours, np.empty((rows, 0)))
    read = partial(
        np.loadtxt, delimiter=",", quotechar='"', comments=None, usecols=[*ours.values()], ndmin=2
    )
    try:
        values = read(lines)
    except ValueError:  # pandas saves NaN as a blank, which takes a slower reading
        values = read(lines, converters=lambda cell: float(cell or "nan"))
    return dict(zip(ours, values.T.copy().reshape(len(ours), rows, -1), strict=True))
