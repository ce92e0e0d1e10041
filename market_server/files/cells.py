"""What the text in a table's cell means: a blank, an error, a name or a number."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress, repeat
from math import nan

import numpy as np
from numpy.typing import NDArray

from market_server.files.values import number
from market_server.markets.names import clean_name, quote
from protocol.errors import InputError

UNCALCULATED = "#FORMULA!"  # stands for a workbook's formula that has no value
ERROR = re.compile(r"(#[A-Z/0]{3,9}[!?])(?: in (cell \w+))?")  # such as #REF! or #DIV/0!

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—"}
_WHOLE_WITH_COMMA = re.compile(r"(0|[1-9][0-9]*),0{1,2}")
_NEEDS_APOSTROPHE = re.compile(rf"'*([=+\-@]|{ERROR.pattern}$|{_WHOLE_WITH_COMMA.pattern}$)")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_LINE_OF_THOUSANDS = re.compile(rf"\n({_MAYBE_THOUSANDS.pattern})(?=\n)")
_PLAIN = re.compile(r"[0-9.,eE+\-\n]*")


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANKS


def check_cell(cell: str) -> None:
    """Refuse a spreadsheet's error, in a cell that is needed."""
    if found := ERROR.fullmatch(cell):
        if found[1] == UNCALCULATED:
            raise InputError(
                f"{found[2]} is a formula with no saved value; open the workbook in a "
                "spreadsheet, let it calculate, and save it again"
            )
        raise InputError(f"{found[2] or 'a cell'} holds the error {found[1]}")


def number_in(cell: str) -> float | None:
    """What a cell may mean, to tell numbers from text. Only `Numbers` can tell for sure."""
    with suppress(InputError):
        return Numbers(".").read(cell, 0)
    return None


def name_to_cell(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would take for a formula or an id."""
    return f"'{name}" if _NEEDS_APOSTROPHE.match(name) else name


def name_from_cell(cell: str) -> str:
    """The reverse of `name_to_cell`. The id `7,0` is `7`, as `7.0` is."""
    check_cell(cell)
    if cell.startswith("'") and _NEEDS_APOSTROPHE.match(cell):
        return clean_name(cell[1:])
    whole = _WHOLE_WITH_COMMA.fullmatch(cell)
    return whole[1] if whole else clean_name(cell)


class Numbers:
    """Reads one table's numbers, with a decimal point or a decimal comma.

    `1,234` alone could be about one or about a thousand. The table's other numbers settle which,
    so `check` must be called after the last.
    """

    def __init__(self, usual_mark: str) -> None:
        self.words = dict.fromkeys(_BLANKS, nan)  # the cells that stand for NaN or infinity
        self._usual_mark = usual_mark
        self._certain: set[str] = set()
        self._doubtful: dict[str, tuple[int, str]] = {}

    def read(self, cell: str, row: int) -> float:
        """The number, or NaN for a blank."""
        if cell.casefold() in self.words:
            return self.words.setdefault(cell, self.words[cell.casefold()])
        check_cell(cell)
        digits = cell.removesuffix("%").rstrip().replace("−", "-")
        try:
            value = number(digits.replace(",", "."))
        except InputError:
            raise InputError(f"{quote(cell)} is not a number") from None
        mark = "," if "," in digits else "." if "." in digits else None
        if mark and _MAYBE_THOUSANDS.fullmatch(digits):
            self._doubtful.setdefault(mark, (row, cell))
        elif mark:
            self._certain.add(mark)
        return round(value / 100, 15) if cell.endswith("%") else value

    def read_all(self, cells: Sequence[str], rows: Sequence[int]) -> NDArray[np.float64]:
        """As `read` of each, and many times faster where they are words or plain numbers."""
        if self.words.keys().isdisjoint(cells):
            return self._read_digits(cells, rows)
        values = np.fromiter(map(self.words.get, cells, repeat(0.0)), np.float64)
        digits = (at := values == 0).tolist()
        values[at] = self._read_digits([*compress(cells, digits)], [*compress(rows, digits)])
        return values

    def _read_digits(self, cells: Sequence[str], rows: Sequence[int]) -> NDArray[np.float64]:
        text = "\n".join(cells)
        marks = [mark for mark in ".," if mark in text]
        if len(marks) < 2 and _PLAIN.fullmatch(text):
            pointed = text.replace(",", ".").split("\n") if marks == [","] else cells
            with suppress(ValueError):
                values = np.fromiter(map(float, pointed), np.float64)
                if len(values) == len(cells) and np.isfinite(values).all():
                    for mark in marks:
                        doubtful = _LINE_OF_THOUSANDS.findall(f"\n{text}\n")
                        if doubtful:
                            cell = doubtful[0]
                            self._doubtful.setdefault(mark, (rows[cells.index(cell)], cell))
                        if text.count(mark) > len(doubtful):
                            self._certain.add(mark)
                    return values
        return np.array([*map(self.read, cells, rows)], np.float64)

    def check(self) -> None:
        for mark, (row, cell) in self._doubtful.items():
            if (self._certain or {self._usual_mark}) != {mark}:
                raise InputError(
                    f"row {row}: in {quote(cell)} the {mark!r} could mark decimals or thousands; "
                    "save the numbers with one decimal mark and no thousands separator"
                )
