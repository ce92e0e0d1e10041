"""CSV, TSV and xlsx files, as people save them."""

import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import chain, dropwhile, islice, product
from typing import Any

import openpyxl

from market_server.files.entries import Numbers
from market_server.files.text import (
    MAX_BYTES,
    MAX_TITLE_ROWS,
    MAX_VALUES,
    FilePath,
    check_format,
    decode,
    read_bytes,
)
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

    def has(self, name: str) -> bool:
        return keyword(name) in map(keyword, self.header[1])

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
        for row in self.body:
            if len(row[1]) == width:
                yield row
            elif len(row[1]) < width:
                yield row[0], row[1] + [""] * (width - len(row[1]))
            else:
                raise InputError(
                    f"row {row[0]} has {len(row[1])} cells, and the header {width}; "
                    "a cell that holds the delimiter must be in double quotes"
                )


def read_source(path: FilePath, encoding: str | None = None) -> str | bytes:
    """A file's text, or the bytes of a workbook."""
    data = read_bytes(path)
    check_format(data, path)
    return data if data.startswith(b"PK\x03\x04") else decode(data, path, encoding)


def find_table(source: str | bytes, *finders: HeaderFinder, sheet: str | None) -> Table | None:
    """The table whose header one of the finders recognises, if there is one."""
    if isinstance(source, bytes):
        return next(filter(None, (_from_workbook(source, find, sheet) for find in finders)), None)
    # Spaces come last of all, since they stand within the cells of any other table.
    for find, delimiter in chain(product(finders, _DELIMITERS), product(finders, " ")):
        # A wrong delimiter or a title may break the rules of quoting, so this look is lenient.
        if header := find(list(islice(_rows(source[: 2**22], delimiter), MAX_TITLE_ROWS + 1))):
            rows = _rows(source, delimiter, strict_after=header[0])
            below = dropwhile(lambda row: row[0] <= header[0], rows)
            return Table(header, below, Numbers("," if delimiter == ";" else "."))
    return None


def read_columns(
    path: FilePath,
    names: Sequence[str],
    *,
    any_of: Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """The table that has these columns, and one of `any_of`."""
    wanted, others = set(map(keyword, names)), set(map(keyword, any_of))
    nearest: list[tuple[int, int, Row]] = []

    def find(top: list[Row]) -> Row | None:
        for row in top:
            found = set(map(keyword, row[1]))
            if wanted <= found and (others & found or not others):
                return row
            nearest.append((len(wanted & found), len(row[1]), row))
        return None

    if table := find_table(read_source(path, encoding), find, sheet=sheet):
        return table
    if not nearest:
        raise InputError("the table is empty")
    # Asking the likeliest header for every column names the one that it lacks.
    table = Table(max(nearest, key=lambda entry: entry[:2])[2], iter(()), Numbers("."))
    for name in (*names, *any_of[:1]):
        table.column(name)
    return table


def _from_workbook(data: bytes, find: HeaderFinder, sheet: str | None) -> Table | None:
    from market_server.files.sheets import sheets  # openpyxl is slow to import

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


def _rows(text: str, delimiter: str, strict_after: int | None = None) -> Iterator[Row]:
    """Past row `strict_after`, a stray quote is refused: it would swallow the rows below."""
    lines = io.StringIO(text, newline="")
    lenient = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    strict = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    return _filled(chain(islice(lenient, strict_after), strict), strict_after is not None)


def _filled(records: Iterable[list[str]], strict: bool = True) -> Iterator[Row]:
    row = 0
    try:
        for row, record in enumerate(records, 1):
            cells = [*map(str.strip, record)]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield row, cells
    except csv.Error as error:
        if strict:
            raise InputError(f"row {row + 1}: a double quote is out of place ({error})") from None


def sheets(data: bytes) -> dict[str, Iterator[list[str]]]:
    """Each visible sheet's rows, by its title. A formula gives the value saved with it."""

    @cache
    def book(values: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)

    def cells(title: str, *, values: bool) -> Iterator[Any]:
        sheet = book(values)[title]
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
        yield from sheet.iter_rows()

    def rows(title: str) -> Iterator[list[str]]:
        # The saved values take a second pass, which goes no further than the last formula.
        saved = enumerate(cells(title, values=True))
        size = 0
        for position, row in enumerate(cells(title, values=False)):
            size += len(row) + 1
            if size > MAX_VALUES:
                raise InputError(f"the sheet is larger than the limit of {MAX_VALUES:,} cells")
            if formulas := [column for column, cell in enumerate(row) if cell.data_type == "f"]:
                values = next(found for at, found in saved if at == position)
                for column in formulas:
                    if values[column].value is None and values[column].data_type == "n":
                        raise InputError(
                            f"cell {row[column].coordinate} is a formula with no saved value; "
                            "open the workbook in a spreadsheet and save it again"
                        )
                row = values
            yield ["" if cell.value is None else str(cell.value) for cell in row]

    with _reading():
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
            raise InputError(f"the workbook unpacks past the limit of {MAX_BYTES >> 20} MiB")
        visible = [s.title for s in book(False).worksheets if s.sheet_state == "visible"]
    return {title: _guarded(rows(title)) for title in visible}


def _guarded(rows: Iterator[list[str]]) -> Iterator[list[str]]:
    while True:
        with _reading():
            row = next(rows, None)
        if row is None:
            return
        yield row


@contextmanager
def _reading() -> Iterator[None]:
    """openpyxl warns of styles that it drops, and on a damaged file may raise anything."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"not a readable xlsx workbook ({cause})") from None
