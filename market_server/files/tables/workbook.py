"""The sheets of an xlsx workbook, as rows of text."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import openpyxl

from market_server.files.limits import MAX_BYTES, MAX_VALUES
from protocol.errors import InputError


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
