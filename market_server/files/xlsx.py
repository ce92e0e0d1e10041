"""The cells of an xlsx workbook, as its owner sees them.

openpyxl either loads a whole workbook, which is too slow to refuse a large one in time, or hides
merged cells and which values come from formulas. So we read the XML, and use its helpers.
"""

import io
import logging
import posixpath
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from xml.etree.ElementTree import Element, ParseError, fromstring, iterparse
from zipfile import BadZipFile, ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.utils import column_index_from_string, datetime, escape, range_boundaries

from market_server.files.cells import ERROR, UNCALCULATED
from market_server.files.text import MAX_BYTES, MAX_VALUES
from market_server.markets.names import quote
from protocol.errors import InputError

log = logging.getLogger(__name__)


@contextmanager
def _reading() -> Iterator[None]:
    damage = BadZipFile, zlib.error, EOFError, ParseError, LookupError, RuntimeError
    try:
        yield
    except InputError:
        raise
    except (*damage, ValueError, OverflowError) as error:
        raise InputError(f"not a readable xlsx workbook ({quote(str(error))})") from None


class Workbook:
    """`sheets` holds the titles of the visible sheets. Their rows are read as they are needed."""

    @_reading()
    def __init__(self, data: bytes) -> None:
        self._zip = ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in self._zip.infolist()) > MAX_BYTES:
            raise InputError(f"the workbook unpacks past the limit of {MAX_BYTES >> 20} MiB")
        parts = {}  # each part's path, by its id and by its kind
        for link in fromstring(self._zip.read("xl/_rels/workbook.xml.rels")):
            path = posixpath.join("/xl", link.attrib["Target"]).lstrip("/")
            parts[link.attrib["Id"]] = parts[posixpath.basename(link.attrib["Type"])] = path
        book = self._zip.read("xl/workbook.xml")
        self.sheets = {
            sheet.attrib["name"]: parts[link]
            for sheet in fromstring(book).iterfind(".//{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id") and sheet.get("state", "visible") == "visible"
        }
        # A program that cannot calculate saves 0 for a formula, and asks the next one to do it.
        self._uncalculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', book))
        mac = re.search(rb'date1904="(1|true)"', book)
        self._epoch = datetime.MAC_EPOCH if mac else datetime.WINDOWS_EPOCH
        styles = fromstring(self._zip.read(parts["styles"]) if "styles" in parts else "<none/>")
        codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
        for own in styles.iterfind("{*}numFmts/*"):
            codes[own.attrib["numFmtId"]] = own.attrib["formatCode"]
        formats = (
            codes.get(each.get("numFmtId", ""), "") for each in styles.iterfind("{*}cellXfs/*")
        )
        self._dates = {str(at) for at, code in enumerate(formats) if is_date_format(code)}
        shared = self._zip.read(parts["sharedStrings"]) if "sharedStrings" in parts else b"<none/>"
        self._unread = map(_text_in, _elements(shared, "}si"))
        self._texts: list[str] = []

    def rows(self, title: str) -> Iterator[tuple[int, list[str]]]:
        """Each row's number and cells. A merged cell fills its rows, and a number its columns."""
        with _reading():
            xml = self._zip.read(self.sheets[title])
            if re.search(rb' hidden="(1|true)"', xml):
                log.warning(
                    "The sheet %s has hidden rows or columns, which are read.", quote(title)
                )
            merged: dict[tuple[int, int], tuple[int, int]] = {}  # first row and column → last
            for area in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml):
                left, top, right, bottom = (end or 0 for end in range_boundaries(area.decode()))
                merged[top, left] = bottom, right
            row = size = 0
            filling: list[tuple[int, range, str]] = []  # a last row, columns, and their text
            for element in _elements(xml, "}row"):
                row, column, cells = int(element.get("r", row + 1)), 0, {}
                for cell in element:
                    letters = cell.get("r", "").rstrip("0123456789")
                    column = column_index_from_string(letters) if letters else column + 1
                    if len(cell) and (text := self._shown(cell)):
                        cells[column] = text
                        if (row, column) in merged:
                            bottom, right = merged[row, column]
                            last = right if cell.get("t", "n") == "n" else column
                            filling.append((bottom, range(column, last + 1), text))
                filling = [area for area in filling if area[0] >= row]
                for _, columns, text in filling:
                    cells.update(dict.fromkeys(columns, text))
                record = [""] * max(cells, default=0)
                for column, text in cells.items():
                    record[column - 1] = text
                if (size := size + len(record)) > MAX_VALUES:
                    raise InputError(f"the sheet is larger than the limit of {MAX_VALUES:,} cells")
                yield row, record

    def _shown(self, cell: Element) -> str:
        """An error stays in its cell, since it does no harm in a column that is not used."""
        inner = {child.tag.rpartition("}")[2]: child for child in cell}
        kind, text = cell.get("t", "n"), inner.get("v", cell).text or ""
        if "f" in inner and ((text == "0" and self._uncalculated) or (not text and kind == "n")):
            text = UNCALCULATED
        elif "is" in inner:
            text = _text_in(inner["is"])
        elif text.strip() and kind == "s":
            self._texts.extend(islice(self._unread, max(0, int(text) + 1 - len(self._texts))))
            text = self._texts[int(text)]
        elif text.strip() and kind == "b":
            text = str(text == "1")
        elif text.strip() and kind == "n":
            if cell.get("s") in self._dates and 0 <= float(text) < 2e6:
                return str(datetime.from_excel(float(text), self._epoch))
            return text if text.lstrip("-").isdigit() else str(float(text))
        return f"{text} in cell {cell.get('r')}" if ERROR.fullmatch(text) else escape.unescape(text)


def _elements(xml: bytes, tag: str) -> Iterator[Element]:
    for _, element in iterparse(io.BytesIO(xml)):
        if element.tag.endswith(tag):
            yield element
            element.clear()


def _text_in(element: Element) -> str:
    """Plain or formatted text, without the guide to its pronunciation that Japanese may have."""
    runs = [*element.iterfind("{*}t"), *element.iterfind("{*}r/{*}t")]
    return "".join(run.text or "" for run in runs)
