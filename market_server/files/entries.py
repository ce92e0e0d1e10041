"""What the text in a table's cell or heading means."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress, repeat
from math import nan

import numpy as np
from numpy.typing import NDArray

from market_server.files.values import keyword, number
from market_server.markets.names import clean_name, quote
from protocol.errors import InputError

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—"}
_WHOLE_WITH_COMMA = re.compile(r"(0|[1-9][0-9]*),0{1,2}")
_NEEDS_APOSTROPHE = re.compile(rf"'*([=+\-@]|{_WHOLE_WITH_COMMA.pattern}$)")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_LINE_OF_THOUSANDS = re.compile(rf"\n({_MAYBE_THOUSANDS.pattern})(?=\n)")
_PLAIN = re.compile(r"[0-9.,eE+\-\n]*")


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANKS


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
                        for cell in doubtful[:1]:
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


_WHO = "agent|student|applicant|candidate|participant|person|pupil|rater|resident|respondent|user"
_WHAT = "arm|project|school|college|hospital|course|supervisor|cent(re|er)|topic|firm|company"
_ID = "id|name|surname|username|e ?mail( address)?"
_ORDINALS = (
    *("first", "second", "third", "fourth", "fifth", "sixth"),
    *("seventh", "eighth", "ninth", "tenth", "eleventh", "twelfth"),
)
_NTH = rf"\d+(?:st|nd|rd|th)|{'|'.join(_ORDINALS)}"
_CHOICE = "choice|preference|pref|pick|wish|priority|rank"


def words(heading: str) -> str:
    """ "StudentID:" is `student id`, and "Choice#2" is `choice 2`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)", " ", heading)
    return " ".join(re.findall(r"[^\W_]+", keyword(spaced)))


def is_seats(heading: str) -> bool:
    before = rf"(max|maximum|total|available|upper|(number|no|num)( of)?|{_WHAT}) "
    seats = "capacity|capacities|seats|quota|places|slots|spots|vacancies"
    return _is(rf"({before})?({seats})( available| max)?|max(imum)? ({_WHO})s", heading)


def is_id(heading: str) -> bool:
    """Whether it is surely over names or ids, and so is no arm."""
    return _is(
        rf"((full|first|last|your|{_WHO}) ?)?({_ID})|({_WHO})( (no|nr|number))?|id number", heading
    )


def may_head_names(heading: str) -> bool:
    """Whether it would do for the corner of a table."""
    names = rf"\b({_WHO}|{_WHAT}|{_ID})s?\b"
    return is_counter(heading) or is_id(heading) or _is(rf"\D*{names}\D*", heading)


def names_side(heading: str, side: str) -> bool:
    """Whether it speaks of that side, "agent" or "arm", or of a name with no side."""
    return _has(_WHO if side == "agent" else _WHAT, heading) or _is(
        rf"((full|your) )?({_ID})", heading
    )


def is_counter(heading: str) -> bool:
    """Whether it is over the row numbers that pandas, R or a spreadsheet adds."""
    return _is(r"|unnamed \d+|index|row|no|nr", heading)


def is_remark(heading: str) -> bool:
    times = "time ?stamp|date|(start|completion|last modified) time|submitted( at| on)?"
    return _is(rf"(\w+ )?(remark|comment|note)s?|{times}", heading)


def is_trait(heading: str) -> bool:
    """Whether it is likelier over a fact about each agent than over an arm's scores."""
    return _has("c?gpa|grade point", heading) or _is(
        r"(\w+ )?(age|grades?|marks?|credits|ects|score|phone)|year( of \w+)?|semester", heading
    )


def is_rank(heading: str) -> bool:
    return _has(r"\w*rank(s|ed|ing|ings)?", heading) and not _has(
        "score|rating|points|frank", heading
    )


def choice_number(heading: str) -> int | None:
    """2 for "Choice 2", "2nd" and "Which project is your second preference?"."""
    found = re.search(
        rf"\b(?:{_CHOICE})(?: no| number)? (\d+)\b|\b({_NTH}|\d+) (?:\w+ )?(?:{_CHOICE})\b"
        rf"|^({_NTH})(?: option| project)?$",
        words(heading),
    )
    if not found or _has("why|reasons?|comments?|explain|motivation|justification", heading):
        return None
    nth = found[1] or found[2] or found[3]
    return _ORDINALS.index(nth) + 1 if nth in _ORDINALS else int(nth.rstrip("stndrh")[:9])


def is_choices(heading: str) -> bool:
    """Whether it may be over a whole list in each cell."""
    return _has(rf"({_CHOICE}|ranking|order)s?", heading)


def _is(pattern: str, heading: str) -> bool:
    return bool(re.fullmatch(pattern, words(heading)))


def _has(pattern: str, heading: str) -> bool:
    return bool(re.search(rf"\b({pattern})\b", words(heading)))
