"""From a file of any format to a market, and back."""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from uuid import uuid4

from market_server.files.documents import format_json, format_toml, parse_json, parse_toml
from market_server.files.mapping import market_from_dict, market_to_dict
from market_server.files.pair_rows import ARM_COLUMNS, COLUMNS, format_table, market_from_table
from market_server.files.sheets import read_columns
from market_server.files.text import FilePath, check_format, decode, read_bytes
from market_server.files.values import as_path, located
from market_server.markets.market import Market
from protocol.errors import InputError

DOCUMENTS = (".json", ".toml", ".yaml", ".yml")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")

log = logging.getLogger(__name__)


def load_market(
    path: FilePath, *, seed: int = 0, encoding: str | None = None, sheet: str | None = None
) -> Market:
    """Read a JSON, TOML, YAML, CSV, TSV or xlsx file, as the end of its name says.

    The seed completes preference lists that leave someone out. `encoding` is needed only for a
    code page other than Windows-1252, and `sheet` only where several sheets hold a market.
    """
    suffix = as_path(path).suffix.lower()
    with located(path):
        if suffix in _TABLES:
            table = read_columns(path, COLUMNS, any_of=ARM_COLUMNS, encoding=encoding, sheet=sheet)
            return market_from_table(table, seed)
        check_format(data := read_bytes(path), path)
        content = parse(decode(data, path, encoding), suffix)
        market = market_from_dict(content, seed=seed, base=as_path(path).parent)
    if market.rewards.function:
        log.warning("to play %s runs the code that it names: %s", path, market.rewards)
    return market


def parse(text: str, suffix: str) -> object:
    if suffix in (".yaml", ".yml"):
        from market_server.files.documents import parse_yaml  # slow to import

        return parse_yaml(text)
    if suffix == ".toml":
        return parse_toml(text)
    if suffix == ".json" or text.lstrip().startswith("{"):  # a pipe has no suffix
        return parse_json(text)
    raise InputError("the name must end in .json, .toml, .yaml, .csv, .tsv or .xlsx")


def _format_yaml(market: Market) -> str:
    from market_server.files.documents import format_yaml  # slow to import

    return format_yaml(market_to_dict(market))


_FORMATS: dict[str, Callable[[Market], str]] = {
    ".json": lambda market: format_json(market_to_dict(market)),
    ".toml": lambda market: format_toml(market_to_dict(market)),
    ".yaml": _format_yaml,
    ".yml": _format_yaml,
    ".csv": lambda market: format_table(market, ","),
    ".tsv": lambda market: format_table(market, "\t"),
}


def save_market(market: Market, path: FilePath, *, overwrite: bool = False) -> None:
    """Write JSON, TOML, YAML, CSV or TSV, as the end of the name says: whole, or not at all."""
    check_destination(path, overwrite=overwrite)
    with located(path):
        data = _FORMATS[as_path(path).suffix.lower()](market).encode()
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
    if as_path(path).suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the name must end in .json, .toml, .yaml, .csv or .tsv")
    if os.path.lexists(as_path(path)) and not overwrite:
        raise InputError(f"{path} exists; use --overwrite to replace it", options=["overwrite"])
