"""How a table holds its lists: in rows, in columns, as a grid of ranks, or a choice to a row."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import dropwhile, zip_longest

from market_server.files import entries as headings
from market_server.files.entries import is_blank, number_in
from market_server.files.sheets import Row

Cells = list[list[str]]  # rows of one length

_NO_CHOICE = re.compile(r"[-–—.?/]*|no (preference|choice|answer)", re.IGNORECASE)


def find_header(top: list[Row]) -> Row | None:
    """The first row that speaks of choices or of names, and is about as wide as those below."""
    for at, (_, cells) in enumerate(top[:-1]):
        # Where other rows have them too, "1st choice" and the like are no headings of columns.
        choices = has_choices(cells) and not has_choices(top[at + 1][1] + _above(top, at))
        if len(cells) > 1 and (choices or any(map(headings.is_id, cells))):
            below = sorted(len(cells) for _, cells in top[at + 1 :])
            if below[-1] > 1 and below[len(below) // 2] <= len(cells) + 1:
                return top[at]
    return None


def find_first(top: list[Row]) -> Row | None:
    """With no such row, the first of several cells, if most have that many. Titles have one."""
    wide = [row for row in top if len(row[1]) > 1 and not row[1][0].startswith("# ")]
    below = len(top) - top.index(wide[0]) if wide else 0
    return wide[0] if len(wide) >= max(min(2, len(top)), below / 2, len(top) / 3, 1) else None


def _above(top: list[Row], at: int) -> list[str]:
    return top[at - 1][1] if at and len(top[at - 1][1]) > 1 else []


def has_choices(cells: Iterable[str]) -> bool:
    return any(headings.choice_number(cell) for cell in cells)


def is_chosen(cell: str) -> bool:
    return not is_blank(cell) and not _NO_CHOICE.fullmatch(cell)


def series_in(header: Sequence[str]) -> list[int]:
    """The columns that count up from 1 with one stem, as in "Option 1", "Option 2"."""
    stems: dict[str, list[int]] = {}
    for at, title in enumerate(header):
        stems.setdefault(re.sub(r"\d+", "#", title), []).append(at)
    for ats in stems.values():
        if len(ats) > 1 and _counts([re.sub(r"\D", "", header[at]) for at in ats]):
            return ats
    return []


def rank_in(cell: str) -> float | None:
    """2 for `2`, "2nd" and "Second choice"."""
    return headings.choice_number(cell) if number_in(cell) is None else number_in(cell)


def transposed(rows: Sequence[Sequence[str]]) -> Cells:
    return [list(cells) for cells in zip_longest(*rows, fillvalue="")]


def guess_layout(rows: Cells) -> str:
    header, columns = rows[0], transposed(rows[1:])
    if not columns:
        return "rows"
    first = [row[0] for row in rows]
    if _titled(rows):
        ranked = [at for at, title in enumerate(header) if holds_ranks(title, columns[at])]
        listed = [at for at, title in enumerate(header) if headings.choice_number(title)]
        named = [at for at in ranked if headings.is_choices(header[at])]
        texts = len(header) - len(ranked)
        long = len(header) > 2 and (len(named) == 1 or texts > 1) and _repeats(columns)
        if named and long and not listed and not header[named[0]].endswith("]"):
            return "pairs"
        if _counts(first[1:]) and (headings.is_choices(header[0]) or has_choices(first[1:])):
            return "columns"
        if not listed and not _counts(header[1:]):
            # Under "Project 1" and "Project 2", a 14 is no rank but a project.
            ranks = [rank_in(cell) or 0 for at in ranked for cell in columns[at]]
            if len(ranked) > 1 and not (series_in(header) and max(ranks) > len(ranked)):
                return "grid"
            if headings.is_counter(header[0]) and _counts(first[1:]) and _unlike(header[1:]):
                return "columns"
        return "rows"
    if has_choices(first):
        return "columns"
    # Owners are distinct, and are not among what is chosen.
    return "columns" if _misfit(transposed(rows)) < _misfit(rows) else "rows"


def has_header(rows: Cells) -> bool:
    """In words that we do not know, a header is the one row whose cells nobody else chooses."""
    lists = [{cell.casefold() for cell in row[1:] if cell} for row in rows]
    chosen = Counter(cell for cells in lists for cell in cells)
    alone = [all(chosen[cell] == 1 for cell in cells) for cells in lists]
    odd = len(lists[0]) > 1 and len(rows) > 2 and alone[0] and sum(alone) == 1
    return _titled(rows) or (odd and not re.search(r"\d", "".join(rows[0])))


def _titled(rows: Cells) -> bool:
    corner, *rest = rows[0]
    if has_choices(rows[0]) or headings.is_choices(corner):
        return True
    if any(headings.is_id(cell) or headings.is_remark(cell) for cell in rows[0]):
        return True
    if headings.may_head_names(corner) and not _alike(corner, rest, rows[1:]):
        return True
    series = {rows[0][at] for at in series_in(rows[0])}
    unchosen = series.isdisjoint(cell for row in rows[1:] for cell in row)
    return bool(series) and unchosen and not re.search(r"\d", corner)


def holds_ranks(title: str, cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    if headings.is_id(title) or headings.is_counter(title) or headings.is_seats(title):
        return False
    return bool(filled) and all(rank_in(cell) is not None for cell in filled)


def _alike(corner: str, across: Sequence[str], below: Cells) -> bool:
    """Whether "Student A" is one of a kind with its neighbour, and so is a name."""
    starts = {cell.split()[0] for cell in [*across[:1], *(row[0] for row in below[:1])] if cell}
    return " " in corner and corner.split()[0] in starts


def _repeats(columns: Cells) -> bool:
    """Whether two columns hold some value twice, as the owners and their choices would."""
    return sum(len(set(cells)) < len(cells) for cells in columns) > 1 or len(columns) == 3


def _unlike(titles: Sequence[str]) -> bool:
    return not any(headings.may_head_names(title) for title in titles)


def _counts(cells: Sequence[str]) -> bool:
    ranks = [rank_in(cell) for cell in cells]
    return bool(ranks) and ranks in ([*range(len(ranks))], [*range(1, len(ranks) + 1)])


def _misfit(rows: Cells) -> float:
    """How badly the rows fit as an owner and a list each. Lower is better."""
    chosen = {cell.casefold() for row in rows for cell in row[1:] if number_in(cell) is None}
    owners = {row[0].casefold() for row in rows} - chosen - {""}
    lists = [list(dropwhile(is_blank, row[:0:-1])) for row in rows]
    untidy = sum("" in cells or len(set(cells)) < len(cells) for cells in lists)
    mixed = len({number_in(row[0]) is None for row in rows if row[0]}) > 1
    stems = {re.sub(r"\d+", "#", row[0]) for row in rows}
    serial = len(stems) == 1 and _rising([int(re.sub(r"\D", "", r[0])[:18] or 0) for r in rows])
    return (untidy / 2 - len(owners)) / len(rows) + mixed / 2 - serial / 4


def _rising(numbers: list[int]) -> bool:
    return len(numbers) > 2 and numbers == sorted(set(numbers))
