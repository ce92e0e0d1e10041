"""The arms' capacities, from a file or from Python, and scaled to a sample."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandit_market.importers.rules import Floats, Grid
from market_server.files import documents
from market_server.files.cells import is_blank, name_from_cell, number_in
from market_server.files.headings import is_counter, is_seats, is_summary
from market_server.files.mapping import as_mapping, is_list
from market_server.files.tables import Row, find_tables
from market_server.files.text import FilePath, read_source
from market_server.files.values import as_path, located, whole
from market_server.markets.names import clean_name, folded, quote, some_of
from market_server.markets.preferences import Roster
from market_server.markets.recipe import check_size
from protocol.errors import InputError

log = logging.getLogger(__name__)

# A file, arm → seats, a number for each arm in order, or one number for all.
Capacities = FilePath | Mapping[Any, int] | ArrayLike

_MAX_ROWS = 20_000


def named_seats(given: Any, arms: Sequence[str], encoding: str | None = None) -> Any:
    """Arm → seats where the capacities have names, and else what was given.

    `arms` are those known so far, which show the column of a table that names them.
    """
    if isinstance(given, str | PathLike):
        with located(given):
            return _read(given, arms, encoding)
    if hasattr(given, "itertuples"):
        rows = [[given.index.name or "", *given.columns], *given.itertuples()]
        with located("capacities"):
            return _from_rows(
                [(row, [*map(str, cells)]) for row, cells in enumerate(rows, 1)], arms
            )
    if not hasattr(given, "items"):
        return given
    if not isinstance(given, Mapping) and list(given.keys()) == list(range(len(given))):
        return list(given)  # a Series with no labels
    with located("capacities"):
        return _by_name([(None, clean_name(arm), seats) for arm, seats in given.items()])


def with_seats(grid: Grid, capacities: Capacities | None, encoding: str | None = None) -> Grid:
    if capacities is None:
        return grid
    if grid.seats is not None:
        log.warning("The capacities that were given apart replace those in the table.")
    return replace(grid, seats=seats_for(grid.arm_names, capacities, encoding))


def seats_for(arms: Sequence[str], given: Any, encoding: str | None = None) -> Floats:
    """(arms,): an arm that the capacities leave out has one seat."""
    seats = named_seats(given, arms, encoding)
    with located(given if isinstance(given, str | PathLike) else "capacities"):
        if not isinstance(seats, dict):
            counts = (
                [*map(seat_count, seats)] if is_list(seats) else [seat_count(seats)] * len(arms)
            )
            if len(counts) != len(arms):
                raise InputError(f"there are {len(counts)} numbers for {len(arms)} arms")
            return np.array(counts, float)
        roster = Roster("arm", arms)
        seats = {roster.spelled(arm): count for arm, count in seats.items()}
        missing, extra = [a for a in arms if a not in seats], [a for a in seats if a not in roster]
        if missing and extra:  # most likely one name, spelled in two ways
            Roster("arm", missing).positions(extra)
    if missing:
        log.warning("The capacities leave out the arms %s, which get one seat.", some_of(missing))
    if extra:
        log.warning("Ignored the capacities of %s, which are not among the arms.", some_of(extra))
    return np.array([seats.get(arm, 1) for arm in arms], float)


def scaled(seats: Floats, total: float) -> Floats:
    """Share out `total` seats in proportion, by largest remainders. Each arm keeps at least one."""
    shares = seats * total / seats.sum()
    result: Floats = np.maximum(1, np.floor(shares))
    result[np.argsort(result - shares, kind="stable")[: max(0, int(total - result.sum()))]] += 1
    while result.sum() > max(total, len(seats)):
        result[np.where(result > 1, result - shares, -np.inf).argmax()] -= 1
    return result


def _read(path: FilePath, arms: Sequence[str], encoding: str | None) -> dict[str, int]:
    source, suffix = read_source(path, encoding), as_path(path).suffix.lower()
    if suffix in documents.WRITERS and isinstance(source, str):
        data = as_mapping(documents.parse(source, suffix))
        pairs = as_mapping(data.get("capacities", data)).items()
        return _by_name([(None, clean_name(arm), seats) for arm, seats in pairs])
    tables = find_tables(source, _find_heading, None) or find_tables(source, _find_first, None)
    if len(tables) != 1:
        raise InputError(f"found {len(tables)} tables with an arm and its seats in each row, not 1")
    if len(rows := [tables[0].header, *islice(tables[0].body, _MAX_ROWS)]) > _MAX_ROWS:
        raise InputError(f"the capacities have more rows than the limit of {_MAX_ROWS:,}")
    return _from_rows(rows, arms)


def _find_heading(top: list[Row]) -> Row | None:
    """The row with a heading such as "capacity", or the row of arms above one that begins so."""
    for at, (_, cells) in enumerate(top):
        if len(cells) > 1 and any(map(is_seats, cells)):
            across = is_seats(cells[0]) and number_in(cells[1]) is not None
            return top[max(0, at - across)]
    return None


def _find_first(top: list[Row]) -> Row | None:
    wide = [row for row in top if len(row[1]) > 1]
    return wide[0] if wide and len(wide) * 2 >= len(top) else None


def _from_rows(rows: list[Row], arms: Sequence[str]) -> dict[str, int]:
    width = max(len(cells) for _, cells in rows)
    if len(rows[0][1]) == width - 1 and all(len(cells) == width for _, cells in rows[1:]):
        rows[0][1].insert(0, "")  # R leaves the corner out
    check_size(1, max(1, min(width, len(rows)) - 1))
    rows = [(row, cells + [""] * (width - len(cells))) for row, cells in rows]
    header = rows[0][1]
    if len(rows) > 1:
        row, cells = rows[1]
        across = len(rows) == 2 and None not in map(number_in, cells)
        across &= width > 2 or number_in(header[1]) is None
        if is_seats(cells[0]) or (across and not any(map(is_seats, header))):
            pairs = zip(header, cells, strict=True)
            return _by_name([(row, name_from_cell(a), n) for a, n in pairs if not is_seats(n)])
    filled = [at for at in range(width) if any(cells[at] for _, cells in rows)]
    headed = [at for at in filled if is_seats(header[at])]
    if len(filled) < 2 or (len(filled) > 2 and not headed):
        raise InputError("it needs the arms and their seats; name the column of seats `capacity`")
    seats_at = (headed or filled[1:])[0]
    others = [at for at in filled if at != seats_at]
    known = set(map(folded, arms))
    named = {at: len(known & {folded(cells[at]) for _, cells in rows[1:]}) for at in others}
    arm_at = max(others, key=lambda at: (named[at], not is_counter(header[at])))
    found = []
    has_header = number_in(header[seats_at]) is None or not header[arm_at]
    for row, cells in rows[1:] if has_header else rows:
        if is_summary(cells[arm_at]) or is_blank(cells[seats_at]):
            log.warning("Skipped row %d of the capacities, %s.", row, quote(cells[arm_at]))
            continue
        with located(f"row {row}"):
            found.append((row, name_from_cell(cells[arm_at]), cells[seats_at]))
    return _by_name(found)


def _by_name(entries: Sequence[tuple[int | None, str, Any]]) -> dict[str, int]:
    seats: dict[str, int] = {}
    for row, arm, count in entries:
        with located(f"row {row}, arm {quote(arm)}" if row else f"arm {quote(arm)}"):
            if seats.setdefault(arm, seat_count(count)) != seat_count(count):
                raise InputError("it is repeated, with another capacity")
    return seats


def seat_count(value: object) -> int:
    count = whole(value.removesuffix(",0").removesuffix(",00") if isinstance(value, str) else value)
    if not 0 <= count < 2**31:
        raise InputError(f"{quote(value)} is not a number of seats")
    return count
