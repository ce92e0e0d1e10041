"""Which rows and columns of a table of scores hold names, as its first rows show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice, takewhile
from statistics import multimode
from typing import Literal

from market_server.files import entries as headings
from market_server.files.entries import is_blank, number_in
from market_server.files.sheets import Row, Table
from market_server.files.text import MAX_TITLE_ROWS
from market_server.markets.names import quote
from protocol.errors import InputError

Named = Literal["both", "agents", "arms", "none"]  # the sides that a table names

CHOICES = "for lists of first, second and third choices, use `bandit-market import choices`"


@dataclass(frozen=True)
class Layout:
    table: Table  # where the file has no header, this one's cells are 1, 2, 3, …
    names_arms: bool
    agent_at: int | None  # the column of the agents' names
    score_ats: list[int]
    notes: list[str]  # what was assumed


def find_header(top: list[Row]) -> Row | None:
    """The first row that is as wide as most are. Titles are narrower."""
    if (width := _usual_width(top)) < 2 or (len(top) < 2 and not _all_numbers(top[0][1])):
        return None
    at = next(at for at, row in enumerate(top) if len(row[1]) >= width)
    corner, *rest = (cell for cell in top[at][1] if cell)
    numbers = sum(number_in(cell) is not None for cell in rest)
    if top[at][1][0] and numbers * 2 >= len(rest) and not headings.may_head_names(corner):
        # These are scores already. Above them may be a header with no corner, as R writes it.
        return next((row for row in top[:at][::-1] if len(row[1]) == width - 1), top[at])
    return top[at]


def layout_of(table: Table, names: str | None) -> Layout:
    top = [table.header, *islice(table.body, MAX_TITLE_ROWS)]
    margin = min(next(at for at, cell in enumerate(cells) if cell) for _, cells in top[:2])

    def trim(row: Row) -> Row:
        if any(row[1][:margin]):
            raise InputError(f"row {row[0]} begins further left than those above it")
        return row[0], row[1][margin:]

    (row, header), *below = map(trim, top)
    header[0] = header[0].removeprefix("# ")  # as numpy.savetxt writes a header
    column, notes = [cells[0] for _, cells in below], []
    numbered = _all_numbers(column) or not headings.may_head_names(header[0])
    if below and len(header) == _usual_width(below) - 1 and numbered and names != "none":
        header = ["", *header]
        notes.append(f"row {row} has no corner cell, so all of its cells were taken as arms")
    if names is None:
        if any(headings.choice_number(cell) == 1 for cell in header):
            raise InputError(f"its columns are choices; {CHOICES}. If arms, give --names both")
        ids = [at for at, cell in enumerate(header) if at and headings.is_id(cell)]
        names = "both" if ids else _named(header, column, notes)
    else:
        ids = []
    names_arms, agent_at = names in ("both", "arms"), 0 if names in ("both", "agents") else None
    if not names_arms:
        below.insert(0, (row, header))
        width = max(len(cells) for _, cells in below)
        header = [str(at + (agent_at is None)) for at in range(width)]
    elif row > 1:
        notes.append(f"took the arms' names from row {row}")
    counters = [*takewhile(lambda at: headings.is_counter(header[at]), range(len(header)))]
    skipped = [] if agent_at is None else counters + [0] * headings.is_remark(header[0])
    if skipped and (_all_numbers(column) or not counters):
        second = {number_in(cells[1]) for _, cells in below if cells[1:]}
        ids = ids or [1] * (second == {None})
    elif headings.may_head_names(header[0]) or not _all_numbers(column):
        ids = [0, *ids] if ids else []
    for agent_at in (at for at in ids[:1] if at):
        notes.append(f"took the agents' names from the column {quote(header[agent_at])}")
    for at in (at for at in ids if at != agent_at):
        notes.append(f"left out the column {quote(header[at])}; if an arm, give --names both")
    scores = [at for at in range(len(header)) if at not in (agent_at, *skipped, *ids)]
    body = chain(below, map(trim, table.body))
    return Layout(Table((row, header), body, table.numbers), names_arms, agent_at, scores, notes)


def _named(header: list[str], column: list[str], notes: list[str]) -> Named:
    """Numbers are names only if they are whole and distinct, and the corner does not deny it."""
    corner, *rest = header
    titled = is_blank(corner) or headings.may_head_names(corner) or headings.is_remark(corner)
    if titled and (corner or _may_be_names(rest) or _may_be_names(column)):
        return "both"
    if number_in(corner) is not None:
        # pandas numbers its columns from 0. A ranking from 0 can look the same, but so do its rows.
        counted = header == [str(at) for at in range(len(header))] and not set(column) <= {*header}
        arms, agents = counted or not _all_numbers(rest), not _all_numbers(column)
    else:
        arms, agents = _may_be_names(rest), _may_be_names(column)
        arms |= not agents
    named: Named = ("both" if agents else "arms") if arms else "agents" if agents else "none"
    if named != "both":
        lacks = {"agents": "no header", "arms": "no column of names", "none": "no header or names"}
        notes.append(f"there is {lacks[named]}, so it is all scores; if not, give --names both")
    elif _all_numbers(column):
        notes.append(f"took the column {quote(corner)} as the agents; if an arm, give --names arms")
    elif _all_numbers(rest):
        notes.append(f"took {quote(corner)} and its row as a header; if not, give --names agents")
    return named


def _may_be_names(cells: Sequence[str]) -> bool:
    numbers = [number_in(cell) for cell in cells]
    if None in numbers:
        return True
    return len(set(numbers)) == len(numbers) and all(n is not None and n % 1 == 0 for n in numbers)


def _all_numbers(cells: Iterable[str]) -> bool:
    return all(number_in(cell) is not None for cell in cells)


def _usual_width(rows: list[Row]) -> int:
    return max(multimode(len(cells) for _, cells in rows), default=0)
