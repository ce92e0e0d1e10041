"""Lists in a CSV, TSV or xlsx file, such as a form exports."""

import re
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

from bandit_market.importers.choices import layout as shapes
from bandit_market.importers.choices.columns import choice_columns, owner_columns, plain_columns
from bandit_market.importers.choices.layout import Cells, is_chosen, rank_in, transposed
from bandit_market.importers.choices.lists import Lists, Tiers
from bandit_market.importers.seats import seat_count
from market_server.files import entries as headings
from market_server.files.entries import Numbers, is_blank, name_from_cell
from market_server.files.sheets import Table, find_table
from market_server.files.values import located
from market_server.markets.names import quote, some_of
from protocol.errors import InputError

_NAME_AND_COLON = re.compile(r"^([^,;\t:\r\n]+):(?: +|(?=\r?$))", re.MULTILINE)
_READ_AS = {
    "rows": "read a list from each row; for a list in each column, give --layout columns",
    "columns": "read a list from each column; for a list in each row, give --layout rows",
    "grid": "read each cell as the rank of its column, 1 best; if it is a name, give --layout rows",
    "pairs": "read one choice and its rank from each row; for whole lists, give --layout rows",
}


def read_lists(
    source: str | bytes, side: str, layout: str | None, column: str | None, sheet: str | None
) -> Lists:
    """`side` owns the lists, and `column` names the owners."""
    if isinstance(source, str):
        lines = [line for line in source.splitlines() if line.strip()]
        if all(map(_NAME_AND_COLON.match, lines)):  # ann: Kiln, Loom
            mark = next((mark for mark in ";,>" if mark in source), " ")
            lines = [_NAME_AND_COLON.sub(rf'"\1"{mark}', line) for line in lines]
            source, layout = "\n".join(lines).replace(">", "|"), layout or "rows"
    table = find_table(source, shapes.find_header, shapes.find_first, sheet=sheet)
    if table is None:
        raise InputError("found no lists; each row needs a name and then its choices, best first")
    numbers, cells = zip(table.header, *table.body, strict=True)
    if shapes.has_choices(cells[0][:1]) and len(cells[0]) < max(map(len, cells)):
        cells[0].insert(0, "")  # R leaves the corner out
    rows = transposed([each for each in transposed(cells) if any(each)])
    notes = [f"began at row {numbers[0]}"] * (numbers[0] > 1)
    if layout is None:
        notes.append(_READ_AS[layout := shapes.guess_layout(rows)])
    places = [f"row {number}" for number in numbers]
    if layout == "columns":
        rows = transposed(rows)
        places = [f"column {at + 1}" for at in range(len(rows))]
    first = f"{places[0]}, which begins with {quote(rows[0][0])},"
    if layout in ("rows", "columns") and not shapes.has_header(rows):
        notes.append(f"took {first} as a list; if it is a header, begin it with `name`")
        rows.insert(0, ["name", *(f"choice {at}" for at in range(1, len(rows[0])))])
        places.insert(0, "")
    elif not shapes.has_choices(rows[0]) and not any(map(headings.may_head_names, rows[0])):
        notes.append(f"took {first} as the header; if it is a list, add a header before it")
    if len(rows) < 2:
        raise InputError("there are no lists below the header")
    lists = _lists(rows[0], dict(zip(places[1:], rows[1:], strict=True)), side, layout, column)
    return replace(lists, notes=notes + lists.notes)


def _lists(
    header: list[str], rows: dict[str, list[str]], side: str, layout: str, column: str | None
) -> Lists:
    """`rows` has a row for each list, or for each choice, by its place in the file."""
    columns, lists = transposed([*rows.values()]), Lists([])
    if column is None:
        name_ats = owner_columns(header, columns, side, layout)
    else:
        name_ats = [Table((1, header), iter(()), Numbers(".")).column(column)]
    rest = [at for at in plain_columns(header) if at not in name_ats]
    if not (ats := choice_columns(header, columns, rest, layout)):
        raise InputError("no column holds choices; head them `choice 1`, `choice 2`, …")
    if not name_ats and side == "arm":
        raise InputError("no column names the arms")
    seats_ats = [at for at, cell in enumerate(header) if headings.is_seats(cell) and side == "arm"]
    used = name_ats + ats + seats_ats[:1]
    unused = [title for at, title in enumerate(header) if at not in used and title]
    if unused or not name_ats:
        names = " and ".join(quote(header[at]) for at in name_ats) or "their order, from 1"
        left = f", and left out {some_of(unused, 10)}" if unused else ""
        lists.notes.append(f"named the {side}s by {names} (--{side} gives another column){left}")
    lists.offered.extend(_arm_in(header[at]) for at in ats if layout == "grid")
    chosen = [[row[at] for at in ats] for row in rows.values()]
    if layout in ("rows", "columns"):
        chosen = _whole_lists(chosen, header[ats[0]], lists.notes)

    ranked: dict[str, list[tuple[float, str]]] = {}
    for number, ((place, row), cells) in enumerate(zip(rows.items(), chosen, strict=True), 1):
        with located(place):
            if not (
                name := " ".join(row[at] for at in name_ats) if name_ats else str(number)
            ).strip():
                lists.notes.append(f"skipped {place}, which names no {side}")
                continue
            owner = name_from_cell(name)
            for cell in (row[at] for at in seats_ats[:1] if not is_blank(row[at])):
                lists.seats[owner] = seat_count(cell)
            if headings.is_seats(owner):
                if layout != "grid" or side == "arm":
                    raise InputError("capacities go in a file of their own; see --capacities")
                seats = zip(lists.offered, cells, strict=True)
                lists.seats.update({arm: seat_count(cell) for arm, cell in seats if cell})
                lists.notes.append(f"took the arms' seats from {place}")
            elif layout == "pairs":
                ranked.setdefault(owner, []).extend(_with_ranks(cells[1:], cells[:1]))
            elif layout == "grid":
                lists.entries.append((owner, _tiers(_with_ranks(cells, lists.offered))))
            else:
                lists.entries.append((owner, [[name_from_cell(c)] for c in cells if is_chosen(c)]))
    lists.entries.extend((owner, _tiers(choices)) for owner, choices in ranked.items())
    return lists


def _whole_lists(chosen: Cells, title: str, notes: list[str]) -> Cells:
    """Split a list that stands in one cell, and drop the zeros that fill up a short one."""
    if len(chosen[0]) == 1 and not headings.choice_number(title):
        for mark in [mark for mark in "\n;>|," if any(mark in cells[0] for cells in chosen)][:1]:
            notes.append(f"split {quote(title)} into choices at each {mark!r}")
            chosen = [[*map(str.strip, cells[0].split(mark))] for cells in chosen]
    if any(cells[-2:] == ["0", "0"] for cells in chosen):
        notes.append("took 0 as no choice, since it fills up short lists")
        chosen = [[cell for cell in cells if cell != "0"] for cells in chosen]
    return chosen


def _arm_in(title: str) -> str:
    bracketed = re.search(r"\[(.+)\]$", title)
    return name_from_cell(bracketed[1] if bracketed else title)


def _with_ranks(ranks: list[str], names: list[str]) -> list[tuple[float, str]]:
    """A rank of 0 is no rank."""
    found = []
    for cell, name in zip(ranks, names, strict=True):
        if is_chosen(cell) and name:
            if (rank := rank_in(cell)) is None:
                raise InputError(f"{quote(cell)} is not a rank")
            found += [(rank, name_from_cell(name))] * (rank > 0)
    return found


def _tiers(ranked: list[tuple[float, str]]) -> Tiers:
    ordered = sorted(ranked, key=itemgetter(0))
    return [[name for _, name in tier] for _, tier in groupby(ordered, itemgetter(0))]
