"""Arrays and pandas DataFrames, as grids. pandas itself is never imported here."""

import logging
import sys
from typing import Any

import numpy as np

from bandit_market.importers.grid import Floats, Grid, Names
from market_server.files.entries import is_counter, is_id, is_remark, is_seats
from market_server.files.values import located
from market_server.markets.names import distinct_names, quote, some_of
from protocol.errors import InputError

log = logging.getLogger(__name__)


def is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def as_matrix(values: Any, name: str) -> Floats:
    """A two-dimensional array of floats. None, `pd.NA` and what a mask hides become NaN."""
    try:
        try:
            masked = np.ma.asarray(values, dtype=np.float64)
        except TypeError:
            if "pandas" not in sys.modules:
                raise
            cells = np.array(values, dtype=object)
            cells[sys.modules["pandas"].isna(cells)] = None
            masked = np.ma.asarray(cells, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is not a rectangular array of numbers") from None
    if masked.ndim != 2:
        raise InputError(f"{name} needs 2 dimensions, not {masked.ndim}")
    return np.asarray(masked.filled(np.nan))


def labels_of(frame: Any, name: str) -> tuple[Names, Names]:
    """The labels of the rows and of the columns, where they are more than 0, 1, 2, …."""
    if not is_frame(frame):
        return None, None
    with located(name):
        rows, columns = (
            None if list(axis) == list(range(len(axis))) else distinct_names(map(_flat, axis), side)
            for axis, side in ((frame.index, "row"), (frame.columns, "column"))
        )
    return rows, columns


def grids_of(first: Any, second: Any) -> tuple[Grid, Grid]:
    """The agents' scores and the arms', each an array or a DataFrame."""
    given = {"agent_scores": first, "arm_scores": second}
    frames = {name: _indexed(value, name) for name, value in given.items() if is_frame(value)}
    labels = {name: labels_of(frames.get(name), name) for name in given}
    grids = []
    for name, value in (given | frames).items():
        scores = as_matrix(value, name)
        # Beside a frame that was sorted or shuffled, 0, 1, 2, … are labels too.
        agents, arms = (
            own or _numbered(size, [pair[axis] for pair in labels.values()], name in frames)
            for axis, (own, size) in enumerate(zip(labels[name], scores.shape, strict=True))
        )
        grids.append(_without_seats(Grid(scores, agents, arms), name))
    return grids[0], grids[1]


def _numbered(size: int, labels: list[Names], framed: bool) -> Names:
    numbers = tuple(map(str, range(size)))
    return numbers if framed and any(set(each or ()) == set(numbers) for each in labels) else None


def _flat(label: object) -> object:
    """`pivot` leaves the name of the values above each column's own."""
    return label[-1] if isinstance(label, tuple) else label


def _indexed(frame: Any, name: str) -> Any:
    """As `read_csv` leaves it, a frame has its names in a column."""
    headed = [(at, label) for at, label in enumerate(frame.columns) if isinstance(label, str)]
    ids = [at for at, label in headed if is_id(label)]
    if not ids and frame.size and isinstance(text := frame.iat[0, 0], str) and text[:1].isalpha():
        ids = [0]
    unnamed = frame.index.name is None and frame.index.dtype.kind in "iu"
    if not (index := ids[:1] if unnamed else []) and unnamed:
        index = [at for at, label in headed if is_counter(label)][:1]
    others = ids + [at for at, label in headed if is_counter(label) or is_remark(label)]
    for at in index:
        log.warning("%s: took the agents from the column %s.", name, quote(frame.columns[at]))
        frame = frame.set_axis(frame.iloc[:, at], axis=0)
    if dropped := [frame.columns[at] for at in others if at not in index]:
        log.warning("%s: left out the columns %s, which are no arms.", name, some_of(dropped))
    return frame.iloc[:, [at for at in range(frame.shape[1]) if at not in others]]


def _without_seats(grid: Grid, name: str) -> Grid:
    agents = grid.agents or ()
    for at in (at for at, agent in enumerate(agents) if is_seats(agent)):
        log.warning("%s: took the arms' seats from the row %s.", name, quote(agents[at]))
        seats = np.nan_to_num(grid.scores[at], nan=1)
        return Grid(np.delete(grid.scores, at, 0), agents[:at] + agents[at + 1 :], grid.arms, seats)
    return grid
