"""A table as plain text: whole at any width, and in any encoding."""

import codecs
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from market_server.showing.table import Table

RESPELL = "bandit-market-respell"  # as the `errors` of an encoding

_GAP = "  "
_FOLDED = 20  # text is folded down to this width before any column goes below
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029]")
_LIKENESSES = {"×": "x", "–": "-", "−": "-", "─": "-", "±": "+/-", "·": ".", "→": "->"}
_LIKENESSES |= {"…": "...", "≤": "<=", "≥": ">=", "²": "^2"}


def text(table: "Table", width: int, encoding: str = "utf-8") -> str:
    def spelled(text: str) -> str:
        return printable(text).encode(encoding, RESPELL).decode(encoding, "surrogateescape")

    def wrapped(lines: Sequence[str]) -> list[str]:
        return [part for line in lines for part in _fold(spelled(line), width, whole_words=True)]

    columns = [list(map(spelled, cells)) for cells in zip(table.headings, *table.rows, strict=True)]
    right = [heading in table.numeric for heading in table.headings]
    parts = [wrapped(table.title)]
    for widths in _blocks(columns, right, table.naming, width):
        head, *body = zip(*(columns[at] for at in widths), strict=True)
        layout = [(size, right[at]) for at, size in widths.items()]
        rows = (line for row in body for line in _lines(row, layout))
        parts.append([*_lines(head, layout, low=True), spelled("─") * _span(widths), *rows])
    names = max((len(name) for name, _ in table.footer), default=0)
    parts.append(wrapped([f"{name:{names}}{_GAP}{value}" for name, value in table.footer]))
    parts.append(wrapped(table.notes))
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def printable(text: str) -> str:
    """A name from elsewhere must not steer the terminal."""
    return _CONTROL.sub(" ", text)


def greek_name(letter: str) -> str | None:
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    name = found and found[2].replace("LAMDA", "LAMBDA")
    return name and (name.lower() if letter.islower() else name.title())


def _blocks(
    columns: list[list[str]], right: list[bool], naming: int, width: int
) -> Iterator[dict[int, int]]:
    """The widths of the columns that stand side by side. Those that name the rows are repeated."""
    full = [max(_size(line) for cell in cells for line in cell.split("\n")) for cells in columns]
    least = [
        max(map(_size, [*cells[1:], *cells[0].split()]), default=0)
        if numbers
        else min(size, _FOLDED)
        for cells, numbers, size in zip(columns, right, full, strict=True)
    ]

    def fitted(chosen: list[int]) -> dict[int, int]:
        widths = {at: full[at] for at in chosen}
        for floors in least, [size if right[at] else 1 for at, size in enumerate(least)]:
            while _span(widths) > width and (wide := [c for c in chosen if widths[c] > floors[c]]):
                widths[max(wide, key=widths.__getitem__)] -= 1
        return widths

    names = list(range(naming))
    # Where they would leave no room, they stand only once, and the rows keep their order.
    repeated = names if naming == 1 or _span({at: least[at] for at in names}) < width - 16 else []
    chosen: list[int] = []
    for at in range(len(columns)):
        if len(chosen) > len(repeated) and _span({c: least[c] for c in [*chosen, at]}) > width:
            yield fitted(chosen)
            chosen = [*repeated]
        chosen.append(at)
    if chosen:
        yield fitted(chosen)


def _span(widths: dict[int, int]) -> int:
    return sum(widths.values()) + len(_GAP) * (len(widths) - 1)


def _lines(row: Sequence[str], layout: list[tuple[int, bool]], low: bool = False) -> list[str]:
    """Cells of several lines start level, or if `low` end level."""
    step = -1 if low else 1
    folded = [_fold(cell, size)[::step] for cell, (size, _) in zip(row, layout, strict=True)]
    return [
        _GAP.join(_padded(part, *place) for part, place in zip(line, layout, strict=True)).rstrip()
        for line in zip_longest(*folded, fillvalue="")
    ][::step]


def _padded(text: str, size: int, right: bool) -> str:
    room = " " * (size - _size(text))
    return room + text if right else text + room


def _fold(cell: str, size: int, whole_words: bool = False) -> list[str]:
    lines = []
    for line in cell.split("\n"):
        if _size(line) <= size:
            lines.append(line)
        else:
            letters = max(1, size * len(line) // _size(line))
            lines += textwrap.wrap(line, letters, break_long_words=not whole_words)
    return lines


def _size(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len  # slow to load

    return cell_len(text)


def _respell(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    if "\udc80" <= letter <= "\udcff":  # a byte of a file's name, which goes out as it came in
        return bytes([ord(letter) & 0xFF]), error.start + 1
    escaped = letter.encode("ascii", "backslashreplace").decode()
    return _LIKENESSES.get(letter) or greek_name(letter) or escaped, error.start + 1


codecs.register_error(RESPELL, _respell)
