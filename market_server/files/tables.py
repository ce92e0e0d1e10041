"""CSV, TSV and xlsx files, as people save them."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, dropwhile, islice

from market_server.files.cells import Numbers
from market_server.files.text import MAX_TITLE_ROWS, MAX_VALUES, FilePath, read_source
from market_server.files.values import keyword
from market_server.markets.names import quote, some_of
from protocol.errors import InputError

Row = tuple[int, list[str]]  # its number as a spreadsheet shows it, and its trimmed cells
HeaderFinder = Callable[[list[Row]], Row | None]  # picks the header among the first rows

_DELIMITERS = "\t;|,"  # the comma is last, since it may be the decimal mark of any other
_TOP = 2**22  # the characters in which a header is looked for


@dataclass(frozen=True)
class InputTable:
    """A header, and the rows below it that are not empty. They can be read once."""

    header: Row
    body: Iterator[Row]
    numbers: Numbers
    sheet: str | None = None

    def has(self, name: str) -> bool:
        return keyword(name) in map(keyword, self.header[1])

    def column(self, name: str) -> int:
        """Where a column is. Case and spacing count only if they tell two columns apart."""
        row, cells = self.header
        found = [at for at, cell in enumerate(cells) if cell == name] or [
            at for at, cell in enumerate(cells) if keyword(cell) == keyword(name)
        ]
        if not found:
            among = some_of(cells, 12)
            raise InputError(f"row {row}: there is no column {quote(name)} among {among}")
        if len(found) > 1:
            raise InputError(f"row {row}: the column {quote(name)} is repeated")
        return found[0]

    def place(self) -> str:
        """Where the table begins, for the account of what was read."""
        sheet = "" if self.sheet is None else f"sheet {quote(self.sheet)} "
        return f"{sheet}from row {self.header[0]}"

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


def find_tables(source: str | bytes, find: HeaderFinder, sheet: str | None) -> list[InputTable]:
    """The table of a text, or of each sheet, whose header the finder recognises."""
    if isinstance(source, bytes):
        return list(_from_workbook(source, find, sheet))
    for start in range(0, len(source) - _TOP, _TOP):
        if source.find("\n", start, start + _TOP) == source.find("\r", start, start + _TOP):
            raise InputError(f"a line is longer than the limit of {_TOP:,} characters")
    # A wrong delimiter or a title may break the rules of quoting, so this look is lenient.
    tops = {
        delimiter: list(islice(_rows(source[:_TOP], delimiter), MAX_TITLE_ROWS + 1))
        for delimiter in _DELIMITERS + " "
    }
    # Spaces come last of all, since they stand within the cells of any other table.
    for delimiter in [*sorted(_DELIMITERS, key=lambda each: _misfit(tops[each])), " "]:
        if header := find(tops[delimiter]):
            if source.count(delimiter) > MAX_VALUES:
                raise InputError(f"the table is larger than the limit of {MAX_VALUES:,} cells")
            rows = _rows(source, delimiter, strict_after=header[0])
            below = dropwhile(lambda row: row[0] <= header[0], rows)
            return [InputTable(header, below, Numbers("," if delimiter == ";" else "."))]
    return []


def find_table(
    source: str | bytes, find: HeaderFinder, sheet: str | None, option: str = "sheet"
) -> InputTable | None:
    """The one table that the finder recognises, if any. `option` chooses among several sheets."""
    tables = find_tables(source, find, sheet)
    if len(tables) > 1:
        raise several_sheets(tables, option)
    return tables[0] if tables else None


def several_sheets(tables: list[InputTable], option: str) -> InputError:
    sheets = some_of([table.sheet for table in tables], 12)
    flag = "--" + option.replace("_", "-")
    return InputError(f"the sheets {sheets} all fit; choose one with {flag}", options=[option])


def read_columns(
    path: FilePath,
    names: Sequence[str],
    *,
    any_of: Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> InputTable:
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

    if table := find_table(read_source(path, encoding), find, sheet):
        return table
    if not nearest:
        raise InputError("the table is empty")
    # Asking the likeliest header for every column names the one that it lacks.
    table = InputTable(max(nearest, key=lambda entry: entry[:2])[2], iter(()), Numbers("."))
    for name in (*names, *any_of[:1]):
        table.column(name)
    return table


def _from_workbook(data: bytes, find: HeaderFinder, sheet: str | None) -> Iterator[InputTable]:
    from market_server.files.xlsx import Workbook  # openpyxl is slow to import

    book = Workbook(data)
    if sheet is not None and sheet not in book.sheets:
        raise InputError(f"there is no sheet {quote(sheet)} among {some_of([*book.sheets], 12)}")
    for title in book.sheets if sheet is None else [sheet]:
        rows = _filled(book.rows(title))
        top = list(islice(rows, MAX_TITLE_ROWS + 1))
        if header := find(top):
            yield InputTable(header, chain(top[top.index(header) + 1 :], rows), Numbers("."), title)


def _misfit(top: list[Row]) -> tuple[int, int]:
    """The right delimiter splits the most rows, and leaves no other one after a first word."""
    split = [cells for _, cells in top if len(cells) > 1]
    return -len(split), sum(bool(re.search(r"[^\W\d]\d*[,;|\t]\S", row[0][:99])) for row in split)


def _rows(text: str, delimiter: str, strict_after: int | None = None) -> Iterator[Row]:
    """Past row `strict_after`, a stray quote is refused: it would swallow the rows below."""
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")  # StringIO is larger
    lenient = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    strict = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    return _filled(enumerate(chain(islice(lenient, strict_after), strict), 1), bool(strict_after))


def _filled(records: Iterable[Row], strict: bool = True) -> Iterator[Row]:
    row = 0
    try:
        for row, record in records:
            cells = [*map(str.strip, record)]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield row, cells
    except csv.Error as error:
        if strict:
            raise InputError(f"row {row + 1}: a double quote is out of place ({error})") from None
