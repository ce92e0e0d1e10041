"""Lists in a CSV, TSV or xlsx file, such as a form exports."""

import re
from itertools import groupby, pairwise
from operator import itemgetter

from bandit_market.importers.choices import layout as shapes
from bandit_market.importers.choices.layout import Cells, rank_in, transposed
from bandit_market.importers.choices.lists import Lists, Tiers
from bandit_market.importers.seats import seat_count
from market_server.files.entries import Numbers, is_blank, name_from_cell, number_in
from market_server.files.tables import headings
from market_server.files.tables.reading import Table, find_table
from market_server.files.values import located
from market_server.markets.names import quote, some_of
from protocol.errors import InputError

_NO_CHOICE = re.compile(r"[-–—.?/]*|no (preference|choice|answer)", re.IGNORECASE)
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
    if len(cells) > 1 and shapes.has_choices(cells[0][:1]) and len(cells[0]) < max(map(len, cells)):
        cells[0].insert(0, "")  # R leaves the corner out
    rows = transposed([each for each in transposed(cells) if any(each)])
    notes = [f"began at row {numbers[0]}"] * (numbers[0] > 1)
    if layout is None:
        notes.append(_READ_AS[layout := shapes.guess_layout(rows)])
    places = [f"row {number}" for number in numbers]
    if layout == "columns":
        rows = transposed(rows)
        places = [f"column {at + 1}" for at in range(len(rows))]
    if layout in ("rows", "columns") and not shapes.has_header(rows):
        header = ["name", *(f"choice {at}" for at in range(1, len(rows[0])))]
    else:
        header, rows, places = rows[0], rows[1:], places[1:]
    if not rows:
        raise InputError("there are no lists below the header")
    return _Sheet(header, rows, places, notes).lists(side, layout, column)


class _Sheet:
    """A header, and below it a row for each list or for each choice."""

    def __init__(self, header: list[str], rows: Cells, places: list[str], notes: list[str]) -> None:
        self.header, self.rows, self.places, self.notes = header, rows, places, notes
        self.columns = transposed(rows)

    def lists(self, side: str, layout: str, column: str | None) -> Lists:
        header = self.header
        name_ats = self._owner_columns(side, column, layout)
        seats_ats = [at for at, title in enumerate(header) if headings.is_seats(title)][:1]
        rest = [at for at in self._plain_columns() if at not in name_ats]
        ats = {"grid": self._ranked, "pairs": self._pair}.get(layout, self._listed)(rest)
        if not ats:
            raise InputError("no column holds choices; head them `choice 1`, `choice 2`, …")
        used = name_ats + ats + seats_ats * (side == "arm")
        if unused := [title for at, title in enumerate(header) if at not in used and title]:
            names = " and ".join(quote(header[at]) for at in name_ats)
            self.notes.append(
                f"took the {side}s from {names} (--{side} names another column), and left out "
                + some_of(unused, 10)
            )
        offered = [_arm_in(header[at]) for at in ats] if layout == "grid" else []
        entries: list[tuple[str, Tiers]] = []
        ranked: dict[str, list[tuple[float, str]]] = {}
        seats, mark = {}, self._mark(ats) if layout in ("rows", "columns") else None
        for place, row in zip(self.places, self.rows, strict=True):
            with located(place):
                if not (name := " ".join(row[at] for at in name_ats).strip()):
                    self.notes.append(f"skipped {place}, which names no {side}")
                    continue
                owner, cells = name_from_cell(name), [row[at] for at in ats]
                if side == "arm" and seats_ats and not is_blank(row[seats_ats[0]]):
                    seats[owner] = seat_count(row[seats_ats[0]])
                if layout == "pairs":
                    ranked.setdefault(owner, []).extend(_with_ranks(cells[1:], cells[:1]))
                elif layout == "grid":
                    entries.append((owner, _tiers(_with_ranks(cells, offered))))
                else:
                    chosen = map(str.strip, cells[0].split(mark)) if mark else cells
                    entries.append((owner, [[name_from_cell(c)] for c in chosen if _chosen(c)]))
        entries += [(owner, _tiers(choices)) for owner, choices in ranked.items()]
        return Lists(entries, self.notes, offered, seats)

    def _plain_columns(self) -> list[int]:
        kinds = headings.is_remark, headings.is_seats
        return [at for at, title in enumerate(self.header) if not any(is_(title) for is_ in kinds)]

    def _owner_columns(self, side: str, column: str | None, layout: str) -> list[int]:
        if column is not None:
            return [Table((1, self.header), iter(()), Numbers(".")).column(column)]
        titles = {at: headings.words(self.header[at]) for at in self._plain_columns()}
        free = [at for at in titles if not headings.choice_number(self.header[at])]
        if not free:
            raise InputError(f"no column names the {side}s")

        def fitness(at: int) -> tuple[bool, ...]:
            cells = [cell.casefold() for cell in self.columns[at] if cell]
            distinct = layout == "pairs" or len(set(cells)) >= most
            named = headings.is_id(titles[at]) or headings.may_head_names(titles[at])
            counter = headings.is_counter(titles[at]) and None not in map(number_in, cells)
            own = headings.names_side(titles[at], side)
            spoken = own and side == "agent" and "name" in titles[at]
            return bool(cells), named and not counter, own, distinct, spoken

        ids = [at for at in free if headings.is_id(titles[at])]
        most = max((len({c.casefold() for c in self.columns[at] if c}) for at in ids), default=0)
        parts = [
            at for at in free if re.fullmatch("(first|last|given|family|sur) ?name", titles[at])
        ]
        return parts if len(parts) == 2 else [max(free, key=fitness)]

    def _listed(self, rest: list[int]) -> list[int]:
        numbered = [(n, at) for at in rest if (n := headings.choice_number(self.header[at]))]
        for (n, at), (m, other) in pairwise(sorted(numbered)):
            if n == m:
                twins = f"{quote(self.header[at])} and {quote(self.header[other])}"
                raise InputError(f"the columns {twins} are both choice {n}; rename one")
        if numbered:
            last = max(at for _, at in numbered)  # a list may run past the header
            return [at for _, at in sorted(numbered)] + [
                at for at in rest if at > last and not any(self.header[last + 1 :])
            ]
        rest = [at for at in rest if not headings.is_id(self.header[at])]
        rest = [at for at in rest if at or not headings.is_counter(self.header[at])]
        named = [at for at in rest if headings.is_choices(self.header[at])]
        return [at for at in rest if at in named or not self.header[at]] if named else rest

    def _ranked(self, rest: list[int]) -> list[int]:
        asked = [at for at in rest if self.header[at].endswith("]")]  # as in "Rank these [Kiln]"
        return asked or [
            at
            for at in rest
            if not headings.is_id(self.header[at])
            and not headings.is_counter(self.header[at])
            and (not any(self.columns[at]) or any(map(rank_in, filter(_chosen, self.columns[at]))))
        ]

    def _pair(self, rest: list[int]) -> list[int]:
        """The column of what is chosen, and that of its rank."""
        ranks = [at for at in rest if headings.is_choices(self.header[at])]
        ranks = [at for at in ranks if shapes.holds_ranks(self.header[at], self.columns[at])]
        others = [at for at in rest if at not in ranks and not headings.is_counter(self.header[at])]
        if not ranks or not others:
            raise InputError("a row for each choice needs two names, and a column `rank`")
        if len(ranks) > 1:
            raise InputError("it has both sides' ranks; use `bandit-market import pairs`")
        return [min(others, key=lambda at: headings.is_id(self.header[at])), ranks[0]]

    def _mark(self, ats: list[int]) -> str | None:
        """What parts the choices, where one column holds whole lists."""
        whole = len(ats) == 1 and not headings.choice_number(self.header[ats[0]])
        text = "".join(self.columns[ats[0]]) if whole else ""
        for mark in (mark for mark in "\n;>|," if mark in text):
            self.notes.append(f"split {quote(self.header[ats[0]])} into choices at each {mark!r}")
            return mark
        return None


def _chosen(cell: str) -> bool:
    return not is_blank(cell) and not _NO_CHOICE.fullmatch(cell)


def _arm_in(title: str) -> str:
    bracketed = re.search(r"\[(.+)\]$", title)
    return name_from_cell(bracketed[1] if bracketed else title)


def _with_ranks(ranks: list[str], names: list[str]) -> list[tuple[float, str]]:
    """A rank of 0 is no rank."""
    found = []
    for cell, name in zip(ranks, names, strict=True):
        if _chosen(cell) and name:
            if (rank := rank_in(cell)) is None:
                raise InputError(f"{quote(cell)} is not a rank")
            found += [(rank, name_from_cell(name))] * (rank > 0)
    return found


def _tiers(ranked: list[tuple[float, str]]) -> Tiers:
    ordered = sorted(ranked, key=itemgetter(0))
    return [[name for _, name in tier] for _, tier in groupby(ordered, itemgetter(0))]
