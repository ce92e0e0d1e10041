"""CSV, TSV and xlsx files: finding the delimiter, the sheet and the header."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from market_server.files.entries import Numbers
from market_server.files.limits import MAX_TITLE_ROWS
from market_server.files.text import FilePath, decode, read_bytes
from market_server.files.values import keyword
from market_server.markets.names import quote
from protocol.errors import InputError

Row = tuple[int, list[str]]  # its number as a spreadsheet shows it, and its trimmed cells
HeaderFinder = Callable[[list[Row]], Row | None]  # picks the header among the first rows

_DELIMITERS = "\t;|,"  # the comma is last, since it may be the decimal mark of any other


@dataclass(frozen=True)
class Table:
    """A header, and the rows below it that are not empty. They can be read once."""

    header: Row
    body: Iterator[Row]
    numbers: Numbers

    def column(self, name: str) -> int:
        """Where a column is. Case and spacing count only if they tell two columns apart."""
        row, cells = self.header
        found = [at for at, cell in enumerate(cells) if cell == name] or [
            at for at, cell in enumerate(cells) if keyword(cell) == keyword(name)
        ]
        if not found:
            shown = ", ".join(map(quote, cells[:12])) + (", …" if len(cells) > 12 else "")
            raise InputError(f"row {row}: there is no column {quote(name)} among {shown}")
        if len(found) > 1:
            raise InputError(f"row {row}: the column {quote(name)} is repeated")
        return found[0]

    def rows(self) -> Iterator[Row]:
        """Each row, as wide as the header."""
        width = len(self.header[1])
        for row, cells in self.body:
            if len(cells) > width:
                raise InputError(
                    f"row {row} has {len(cells)} cells, and the header {width}; "
                    "a cell that holds the delimiter must be in double quotes"
                )
            yield row, cells + [""] * (width - len(cells))
        self.numbers.check()


def read_table(
    path: FilePath, find: HeaderFinder, *, encoding: str | None = None, sheet: str | None = None
) -> Table | None:
    """The table whose header `find` recognises, if there is one."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted Excel file; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, find, sheet)
    text = decode(data, path, encoding)
    for delimiter in _DELIMITERS:
        # A wrong delimiter or a title may break the rules of quoting, so this look is lenient.
        if header := find(_top(_records(text[: 2**22], delimiter))):
            body = _filled(_records(text, delimiter, strict_after=header[0]))
            below = (row for row in body if row[0] > header[0])
            return Table(header, below, Numbers("," if delimiter == ";" else "."))
    return None


def read_columns(
    path: FilePath, names: Sequence[str], *, encoding: str | None = None, sheet: str | None = None
) -> Table:
    """The table that has these columns."""
    wanted = set(map(keyword, names))
    nearest: list[tuple[int, int, Row]] = []

    def find(top: list[Row]) -> Row | None:
        for row in top:
            shared = len(wanted.intersection(map(keyword, row[1])))
            if shared == len(wanted):
                return row
            nearest.append((shared, len(row[1]), row))
        return None

    if table := read_table(path, find, encoding=encoding, sheet=sheet):
        return table
    if not nearest:
        raise InputError("the table is empty")
    # Asking the likeliest header for every column names the one that it lacks.
    table = Table(max(nearest, key=lambda entry: entry[:2])[2], iter(()), Numbers("."))
    for name in names:
        table.column(name)
    return table


def _from_workbook(data: bytes, find: HeaderFinder, sheet: str | None) -> Table | None:
    from market_server.files.workbook import sheets  # openpyxl is slow to import

    found = sheets(data)
    if sheet is not None and sheet not in found:
        raise InputError(f"there is no sheet {quote(sheet)} among {quote(list(found))}")
    tables = {}
    for title in found if sheet is None else [sheet]:
        rows = _filled(found[title])
        top = list(islice(rows, MAX_TITLE_ROWS + 1))
        if header := find(top):
            tables[title] = Table(header, chain(top[top.index(header) + 1 :], rows), Numbers("."))
    if len(tables) > 1:
        raise InputError(f"the sheets {quote(list(tables))} all fit; choose one with --sheet")
    return next(iter(tables.values()), None)


def _records(text: str, delimiter: str, strict_after: int | None = None) -> Iterator[list[str]]:
    """Past row `strict_after`, a stray quote is refused: it would swallow the rows below."""
    lines = io.StringIO(text, newline="")
    lenient = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    strict = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    row = 1
    try:
        for record in chain(islice(lenient, strict_after), strict):
            yield record
            row += 1
    except csv.Error as error:
        if strict_after is not None:
            raise InputError(f"row {row}: a double quote is out of place ({error})") from None


def _top(records: Iterable[list[str]]) -> list[Row]:
    return list(islice(_filled(records), MAX_TITLE_ROWS + 1))


def _filled(records: Iterable[list[str]]) -> Iterator[Row]:
    for row, record in enumerate(records, 1):
        cells = [cell.strip() for cell in record]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield row, cells
