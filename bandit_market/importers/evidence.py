"""What the first rows of a table of choices show about its header and its columns."""

import csv
import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import combinations, groupby, zip_longest
from typing import Any

from market_server.files import headings
from market_server.files.cells import is_blank, number_in
from market_server.files.values import keyword
from market_server.markets.names import folded, quote, some_of
from protocol.errors import InputError

Cells = list[list[str]]
Cure = dict[str, Any]  # options and their values

_NO_CHOICE = re.compile(r"[-–—.?/]*|-1|no (preference|choice|answer)", re.IGNORECASE)
_TIME = re.compile(r"\d+[-/.]\d+[-/.]\d+[ T]\d+:\d\d")
_QUESTION = re.compile(r"^Q\d+(_|$)|^Please |[?:]$|^(\S+ ){3}.*\.$")
_MAY_BE_RANK = re.compile("|".join([r"\d", *headings.ORDINALS]), re.IGNORECASE)
_RANK_AND_LABEL = re.compile(r"(\d+)\W.*\b(best|worst|most|least|highest|lowest)\b.*", re.I)


class Unproved(InputError):
    """The cells do not bear out a guess. `cures` would each settle it, the likeliest first."""

    def __init__(self, cause: str, *cures: Cure) -> None:
        super().__init__(cause, options=[*{option: None for cure in cures for option in cure}])
        self.cures = cures

    def at(self, place: object) -> "Unproved":
        return Unproved(f"{place}: {self}", *self.cures)


@dataclass(frozen=True, kw_only=True)
class Told:
    """What the user said about one side's table. It needs no proof."""

    side: str  # whose lists the table holds
    layout: str | None
    owner: str | None
    choices: str | Sequence[str] | None
    best: str | None
    known: frozenset[str] = frozenset()  # what may be chosen, where another file says


class Evidence:
    """`cells` and `names` are by column. `names` has them in one spelling, blank for no choice.

    `ids` are the columns that surely name the owners, and `free` those that may hold choices.
    """

    def __init__(self, rows: Cells, told: Told) -> None:
        self.rows, self.told = rows, told
        self.columns = [column for column in transposed(rows) if any(column)]
        self._name = cache(self._spelling)
        self.headed = self._has_header()
        self.header = rows[0] if self.headed else [""] * len(rows[0])
        self.body = rows[1:] if self.headed else rows
        self.cells = transposed(self.body) or [[] for _ in self.header]
        self.names = [[*map(self._name, column)] for column in self.cells]
        self.questions, self.arms = zip(*self._split_headings(), strict=True)
        self.series = series_in(self.header)
        self.numeric = {at for at, column in enumerate(self.names) if are_numbers(column)}
        self.times = {at for at, cells in enumerate(self.cells) if all(map(_TIME.match, cells))}
        self.numbered = self._numbered()
        self.owner = [] if told.owner is None else self._positions(told.owner)
        self.given = [] if told.choices is None else self._positions(told.choices)
        self.ids = self.owner + [at for at in range(len(self.header)) if self._holds_ids(at)]
        self.free = [at for at in range(len(self.header)) if self._may_hold_choices(at)]

    def shared(self, ats: Sequence[int]) -> dict[int, float]:
        """The share of each column's names that are known, or stand in another of these too."""
        columns = Counter(name for at in ats for name in set(self.names[at]))
        columns.update(map(self._name, self.told.known))
        filled = {at: [columns[name] > 1 for name in self.names[at] if name] for at in ats}
        return {at: sum(found) / max(len(found), 1) for at, found in filled.items()}

    def lists(self, ats: Sequence[int], separator: str | None = None) -> Cells:
        """The names in these columns, by row."""
        if separator:
            return [[*map(self._name, split_list(cell, separator))] for cell in self.cells[ats[0]]]
        return transposed([self.names[at] for at in ats])

    def ranks(self, ats: Sequence[int]) -> list[list[float]]:
        """The numbers in these columns, by row, with 0 for anything else."""
        return [[rank_in(name) or 0 for name in names] for names in self.lists(ats)]

    def separator(self, at: int, *, sure: bool) -> str | None:
        """What parts the choices in a cell. The proof is two names that come in both orders."""
        text = "".join(self.cells[at])
        mark = next((mark for mark in "\n;>|, " if mark in text), None)
        if mark is None or (sure and mark != " "):
            return mark
        if mark == " " and len({word[0].islower() for word in text.split()}) > 1:
            return None  # titles, such as "Art and law"
        pairs = {two for names in self.lists([at], mark) for two in combinations(names[:9], 2)}
        turned = sum(one != other and (other, one) in pairs for one, other in pairs)
        return mark if turned > len(pairs) / 10 else None

    def named(self, ats: Sequence[int]) -> str:
        """These columns as an option takes them."""
        titles = ",".join(self.header[at] for at in ats)
        plain = [self.header.count(title) for title in titles.split(",") if title]
        if len(titles) < 70 and plain == [1] * len(ats):
            return titles
        spans = []
        for _, pairs in groupby(enumerate(ats), lambda pair: pair[1] - pair[0]):
            run = [str(at + 1) for _, at in pairs]
            if len(run) > 1 or run[0] in self.arms:  # a lone number would mean that heading
                spans.append(f"{run[0]}-{run[-1]}")
            else:
                spans.append(run[0])
        return ",".join(spans)

    def _spelling(self, cell: str) -> str:
        if cell not in self.told.known and not is_chosen(cell):
            return ""
        return re.sub(r"^(\d+)[.,]0+$", r"\1", folded(cell))

    def _split_headings(self) -> list[tuple[str, str]]:
        """In any language, a phrase before a dash is a question if its columns hold a ranking."""
        parts = [*map(_question_and_arm, self.header)]
        phrases: dict[str, list[int]] = {}
        for at, title in enumerate(self.header):
            if " - " in title:
                phrases.setdefault(title.partition(" - ")[0], []).append(at)
        for phrase, ats in phrases.items():
            if ats[1:] and (phrase.count(" ") > 1 or not phrase.isascii()):
                rows = [row for row in self.ranks(ats) if any(row)]
                if sum(map(is_strict, rows)) > 0.9 * len(rows):
                    for at in ats:
                        parts[at] = phrase, self.header[at].partition(" - ")[2]
        return parts

    def _numbered(self) -> dict[int, int]:
        """Column → the choice that its heading numbers. "Rank 1 to 3 [Kiln]" numbers none."""
        asked = Counter(self.questions[at] for at in self.numeric)
        found: dict[int, int] = {}
        for at, title in enumerate(self.header):
            in_grid = asked[self.questions[at]] > 1
            number = headings.choice_number(self.arms[at] if in_grid else title)
            following = "".join(self.header[at + 1 : at + 2])
            if headings.words(title) == "first" and headings.choice_number(following) != 2:
                continue  # a first name
            if number is not None and (any(self.cells[at]) or number not in found.values()):
                found[at] = number
        return found

    def _holds_ids(self, at: int) -> bool:
        title = self.header[at]
        before_choices = self.series[:1] == [at + 1] and not self.header[at + 1].isdigit()
        if title and headings.is_counter(title) and before_choices:
            return True
        return headings.is_id(title)

    def _may_hold_choices(self, at: int) -> bool:
        title = self.header[at]
        if self.headed and headings.is_counter(title) and at in self.numeric:
            return any(self.header[1:at]) and not title  # a list may run past the header
        if at in self.ids or not (title or any(self.cells[at])):
            return False
        if at in self.times:  # when a form was sent, unless the arms are times
            return at in self.series or headings.is_choices(title) or headings.is_wish(title)
        others = headings.is_remark, headings.is_seats, headings.is_summary
        return not any(is_other(title) for is_other in others)

    def _has_header(self) -> bool:
        """The first row's words may tell. Otherwise a header must be unlike the rows below it."""
        (corner, *first), *below = transposed(self.columns)
        seen = {self._name(cell) for row in below for cell in row}
        unseen = [cell for cell in self.rows[0] if cell and self._name(cell) not in seen]
        if not corner or not first or headings.is_choices(corner) or are_titles(unseen, below):
            return True
        options = f"{self.told.owner or ''},{self.told.choices or ''}"
        if any(len(cell) > 1 and not cell.isdigit() and cell in options for cell in unseen):
            return True  # the user called a column by this heading
        names = [row[0] for row in below]
        if re.fullmatch(r"\S+@\S+", corner) or _is_one_of_a_kind(corner, first, names):
            return False
        if headings.may_head_names(corner) or not below:
            return headings.may_head_names(corner)
        series = series_in(first)
        for title, column in zip(first, transposed(below)[1:], strict=True):
            over_numbers = title in unseen and rank_in(title) is None and are_numbers(column)
            over_classes = title in unseen and 1 < len(set(column)) < len(column) / 6
            if over_numbers or (over_classes and series) or _heads_whole_lists(title, column):
                return True
        if re.search(r"\d", corner) and stem(corner) in (stem(first[0]), stem(names[0])):
            return False  # s1 beside s2, or above it
        if series:
            # Ids have digits, full names have spaces, and addresses have an @.
            marks = [mark for mark in (r"\d", " ", "@") if not re.search(mark, corner)]
            unlike = any(all(re.search(mark, name) for name in names) for mark in marks)
            return unlike or len(series) > 5 or all(first[at] in unseen for at in series)
        alone = lone_rows([[*map(self._name, row)] for row in [first, *(row[1:] for row in below)]])
        enough = len(below) > (2 if len(first) > 1 else 9)
        return alone == [0] and enough and not re.search(r"\d", "".join(first))

    def _positions(self, wanted: str | Sequence[str]) -> list[int]:
        """Each column is given by its heading, by its number from 1, or in a range such as 4-9."""
        if isinstance(wanted, str):
            wanted = [wanted] if wanted in self.header else wanted.split(",")
        titles = [{*map(keyword, both)} for both in zip(self.header, self.arms, strict=True)]
        found: list[int] = []
        for name in map(str, wanted):
            ats = [at for at, title in enumerate(self.header) if title == name]
            ats = ats or [at for at, title in enumerate(titles) if keyword(name) in title]
            if len(ats) != 1:
                span = re.fullmatch(r"([1-9]\d{0,5})(?:-(\d{1,6}))?", name.strip())
                if not span or not int(span[1]) <= int(span[2] or span[1]) <= len(titles):
                    cause = f"there is {'more than one' if ats else 'no'} column {quote(name)}"
                    raise InputError(f"{cause} among {some_of(self.rows[0], 30)}")
                ats = [*range(int(span[1]) - 1, int(span[2] or span[1]))]
            found += ats
        return list(dict.fromkeys(found))


def as_flags(cure: Cure) -> str:
    return " ".join(f"--{key.replace('_', '-')} {shlex.quote(word)}" for key, word in cure.items())


def transposed(rows: Sequence[Sequence[str]]) -> Cells:
    return [list(cells) for cells in zip_longest(*rows, fillvalue="")]


def is_chosen(cell: str) -> bool:
    return not is_blank(cell) and not _NO_CHOICE.fullmatch(cell)


@lru_cache(2**14)
def rank_in(cell: str) -> float | None:
    """2 for `2`, "2nd" and "Second choice", and 1 for "1 (best)"."""
    if not _MAY_BE_RANK.search(cell):  # most cells are names, and the rest is slow
        return None
    labelled = _RANK_AND_LABEL.fullmatch(cell)
    number = number_in(labelled[1] if labelled else cell)
    return headings.choice_number(cell) if number is None else number


def counts_up(cells: Sequence[str]) -> bool:
    ranks = [rank_in(cell) for cell in cells]
    return len(ranks) > 1 and ranks in ([*range(len(ranks))], [*range(1, len(ranks) + 1)])


def is_strict(row: list[float]) -> bool:
    """Whether, apart from blanks, it holds 1, 2, 3, … in some order."""
    ranks = sorted(filter(None, row))
    return bool(ranks) and ranks == [*range(1, len(ranks) + 1)]


def series_in(header: Sequence[str]) -> list[int]:
    """The first columns that count up with one stem, as "Option 1" and "Option 2" do."""
    stems: dict[str, list[int]] = {}
    for at, title in enumerate(header):
        stems.setdefault(re.sub(r"\d+(?=\D*$)", "#", title), []).append(at)
    for ats in stems.values():
        if counts_up(["".join(re.findall(r"\d+", header[at])[-1:]) for at in ats]):
            return ats
    return []


def are_titles(cells: Sequence[str], below: Cells) -> bool:
    """Whether any is surely a column's heading. "Option A" is an arm if the next row has one."""
    if any(headings.is_id(cell) or headings.choice_number(cell) for cell in cells):
        return True
    next_row = below[0] if below else []
    for is_kind in headings.is_remark, headings.is_wish, lambda cell: _question_and_arm(cell)[0]:
        if any(map(is_kind, cells)) and not any(map(is_kind, next_row)):
            return True
    return False


def _is_one_of_a_kind(corner: str, beside: list[str], below: list[str]) -> bool:
    """Whether it begins as its neighbours do, as "Student A" above "Student B"."""
    start = corner.partition(" ")[0] + " "
    for others in [*filter(None, beside)], below[:1]:
        if " " in corner and others and all(cell.startswith(start) for cell in others):
            return True
    return False


def _heads_whole_lists(title: str, column: list[str]) -> bool:
    """Whether it is one word that no list below it names."""
    own, *lists = (re.split(r" *[;>|,\n] *", cell) for cell in [title, *column])
    over_lists = sum(len(names) > 1 for names in lists) > max(1, len(lists) / 2)
    listed = any(title in names for names in lists)
    return over_lists and is_chosen(title) and len(own) == 1 and not listed


def lone_rows(lists: Cells) -> list[int]:
    """The rows that have no name in common with any other."""
    rows = Counter(name for names in lists for name in set(names) if name)
    return [at for at, names in enumerate(lists) if {rows[name] for name in names if name} == {1}]


def _question_and_arm(title: str) -> tuple[str, str]:
    """Forms head the columns of a grid with "Rank these [Kiln]" or "Rank these - Kiln"."""
    if bracketed := re.fullmatch(r"(.*?\[)(.+)\]", title, re.DOTALL):
        return bracketed[1], bracketed[2]
    question, *arm = re.split(r" - |->", title, maxsplit=1)
    asks = headings.is_choices(question) or headings.is_rating(question)
    if arm and (asks or _QUESTION.search(question[:1000])):
        return question, arm[0]
    return "", title


def split_list(cell: str, separator: str) -> list[str]:
    """The names in `Kiln;Loom`, `['Kiln', 'Loom']` or `1. Kiln, 2. Loom`."""
    if bracketed := re.fullmatch(r"\[([^\]]*)\]|\(([^)]*)\)", cell):
        cell = bracketed[1] or bracketed[2] or ""
    names = cell.split(separator)
    if cell.startswith(("'", '"')) and cell.isprintable() and len(cell) < csv.field_size_limit():
        (names,) = csv.reader([cell], delimiter=separator, quotechar=cell[0], skipinitialspace=True)
    return [re.sub(rf"^{at}[.):] +", "", name.strip()) for at, name in enumerate(names, 1)]


def are_numbers(column: Sequence[str]) -> bool:
    numbers = [rank_in(cell) is not None for cell in column if is_chosen(cell)]
    return sum(numbers) * 2 > len(numbers)


def stem(cell: str) -> str:
    return re.sub(r"\d+", "#", cell)
