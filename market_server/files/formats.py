"""From a file of any format to a market, and back."""

import logging
import os
from pathlib import Path
from uuid import uuid4

from market_server.files import documents
from market_server.files.mapping import market_from_dict, market_to_dict
from market_server.files.pair_rows import ARM_COLUMNS, COLUMNS, format_table, market_from_table
from market_server.files.tables import read_columns
from market_server.files.text import FilePath, read_source
from market_server.files.values import as_path, located
from market_server.markets.market import Market
from protocol.errors import InputError

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
_DELIMITERS = {".csv": ",", ".tsv": "\t"}

log = logging.getLogger(__name__)


def load_market(
    path: FilePath, *, seed: int = 0, encoding: str | None = None, sheet: str | None = None
) -> Market:
    """Read a JSON, TOML, YAML, CSV, TSV or xlsx file, as the end of its name says.

    Args:
        path: The file.
        seed: Breaks ties in preference lists, and completes those that leave someone out.
        encoding: Needed only for a code page other than Windows-1252.
        sheet: Needed only where several sheets of a workbook hold a market.

    Returns:
        The market.

    Raises:
        InputError: The file is no market. The message gives the row or key, and the cause.
    """
    suffix = as_path(path).suffix.lower()
    with located(path):
        if suffix in _TABLES:
            table = read_columns(path, COLUMNS, any_of=ARM_COLUMNS, encoding=encoding, sheet=sheet)
            return market_from_table(table, seed)
        if isinstance(text := read_source(path, encoding), bytes):
            raise InputError("this is a zip file; if it is a workbook, its name must end in .xlsx")
        content = documents.parse(text, suffix)
        market = market_from_dict(content, seed=seed, base=as_path(path).parent)
    if market.rewards.function:
        log.warning("if you play %s, it will run this code: %s", path, market.rewards)
    return market


def save_market(market: Market, path: FilePath, *, overwrite: bool = False) -> None:
    """Write JSON, TOML, YAML, CSV or TSV, as the end of the name says: whole, or not at all.

    Args:
        market: The market to write.
        path: The file. Missing folders are made.
        overwrite: Whether to replace a file that exists.

    Raises:
        InputError: The file exists or cannot be written, or its format cannot hold the market.
    """
    check_destination(path, overwrite=overwrite)
    suffix = as_path(path).suffix.lower()
    with located(path):
        if suffix in _DELIMITERS:
            data = format_table(market, _DELIMITERS[suffix]).encode()
        else:
            data = documents.WRITERS[suffix](market_to_dict(market)).encode()
        target = Path(os.path.realpath(as_path(path)))
        draft = target.with_name(f".{uuid4().hex}.tmp")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(data)
                draft.replace(target)
            finally:
                draft.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}") from None


def check_destination(path: FilePath, *, overwrite: bool) -> None:
    """Refuse now what `save_market` would refuse after the work is done."""
    if as_path(path).suffix.lower() not in (*documents.WRITERS, *_DELIMITERS):
        raise InputError(f"{path}: the name must end in .json, .toml, .yaml, .csv or .tsv")
    if os.path.lexists(as_path(path)) and not overwrite:
        raise InputError(f"{path} exists; use --overwrite to replace it", options=["overwrite"])
