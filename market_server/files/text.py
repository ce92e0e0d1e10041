"""From a path to bytes, and from bytes to text."""

import codecs
import logging
import re
from os import PathLike

from market_server.files.values import as_path
from market_server.markets.names import quote
from protocol.errors import InputError

log = logging.getLogger(__name__)

MAX_BYTES = 2**28  # of a file, and of a workbook once unpacked
MAX_VALUES = 50_000_000  # the cells of a sheet; the values of YAML with its aliases written out
MAX_DEPTH = 20
MAX_TITLE_ROWS = 100  # rows with anything in them above a table's header

FilePath = str | PathLike[str]

_MARKS = {  # UTF-32 comes first, since its little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ARRAY_FORMATS = (  # each one's name, reader, first bytes, and suffixes where those may not tell
    ("a NumPy .npz", "numpy.load", rb"PK\x03\x04.{26}[\w -]+\.npy", (".npz",)),
    ("a NumPy .npy", "numpy.load", rb"\x93NUMPY", (".npy",)),
    ("a MATLAB .mat", "scipy.io.loadmat", rb"MATLAB \d\.\d MAT-file", (".mat",)),
    ("an HDF5", "h5py", rb"\x89HDF\r\n", ()),
    ("a Parquet", "pandas.read_parquet", rb"PAR1\x15", ()),
    ("a pickle", "pickle.load", rb"\x80[\x02-\x05]", ()),
    ("an R data", "pyreadr", rb"RD[XA]\d\n", (".rds", ".rdata", ".rda")),
)
_ADVICE = "save it as UTF-8, or give --encoding"


def read_bytes(path: FilePath) -> bytes:
    """The whole file, unless it is too large."""
    try:
        with as_path(path).open("rb") as file:
            # A pipe has no size to ask for, so the read is bounded too.
            if as_path(path).stat().st_size > MAX_BYTES or (
                len(data := file.read(MAX_BYTES + 1)) > MAX_BYTES
            ):
                raise InputError(f"the file is larger than the limit of {MAX_BYTES >> 20} MiB")
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    return data


def read_source(path: FilePath, encoding: str | None = None) -> str | bytes:
    """A file's text, or the bytes of a workbook."""
    data = read_bytes(path)
    _check_format(data, path)
    return data if data.startswith(b"PK\x03\x04") else decode(data, path, encoding)


def _check_format(data: bytes, path: FilePath) -> None:
    """Name the format of a file that is some other program's own, and the way in from it."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted Excel file; save it as xlsx or CSV")
    if re.match(rb"(?s)PK\x03\x04.{26}mimetypeapplication/vnd.oasis", data):
        raise InputError("this is an OpenDocument file; save it as xlsx or CSV")
    for name, reader, start, suffixes in _ARRAY_FORMATS:
        if re.match(start, data, re.DOTALL) or as_path(path).suffix.lower() in suffixes:
            raise InputError(
                f"this is {name} file; load it in Python with {reader}, and pass its arrays to "
                "bandit_market.market_from_arrays, or to import_scores"
            )


def decode(data: bytes, path: FilePath, encoding: str | None = None) -> str:
    """Follow the file's own mark, or `encoding`; else try UTF-8, and then Windows-1252."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding or not _looks_western(data):
            cause = f"line {line} is not {encoding or 'UTF-8'} text"
            raise InputError(f"{cause}; {_ADVICE}", options=["encoding"]) from None
        text = data.decode("cp1252")
        sample = text[max(0, error.start - 20) : error.start + 20].splitlines()
        log.warning(
            "%s is not UTF-8, and was read as Windows-1252: line %d has %s. If that is wrong, %s.",
            *(path, line, quote(next((s for s in sample if not s.isascii()), "")), _ADVICE),
        )
    except (LookupError, UnicodeError):
        cause = f"--encoding: there is no text encoding called {quote(encoding)}"
        raise InputError(cause, options=["encoding"]) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS programs end a file with Ctrl-Z
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line} holds a zero byte, so the file is not text")
    if not text or text.isspace():
        raise InputError("the file is empty")
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and punctuation in UTF-16 put a zero in every second byte."""
    even, odd = data[0:1000:2].count(0), data[1:1000:2].count(0)
    if abs(even - odd) * 4 <= len(data[:1000]):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _looks_western(data: bytes) -> bool:
    """Whether Windows-1252 is a fair guess. Other alphabets have whole words of high bytes."""
    undefined_or_foreign = re.search(rb"[\0\x81\x8d\x8f\x90\x9d]|[\xc0-\xff]{4}", data)
    partly_utf8 = not data.decode("utf-8", "ignore").isascii()
    return not undefined_or_foreign and not partly_utf8
