"""CSV, TSV and xlsx files: finding the delimiter, the sheet and the header."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, dropwhile, islice, product

from market_server.files.entries import Numbers
from market_server.files.limits import MAX_TITLE_ROWS
from market_server.files.text import FilePath, check_format, decode, read_bytes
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
    from market_server.files.tables.workbook import sheets  # openpyxl is slow to import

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
