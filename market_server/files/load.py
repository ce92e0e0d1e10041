"""From a file of any format to a market."""

from market_server.files.documents import parse_json, parse_toml
from market_server.files.mapping import market_from_dict
from market_server.files.tables.market import ARM_COLUMNS, COLUMNS, market_from_table
from market_server.files.tables.reading import read_columns
from market_server.files.text import FilePath, check_format, decode, read_bytes
from market_server.files.values import as_path, located
from market_server.markets.market import Market
from protocol.errors import InputError

DOCUMENTS = (".json", ".toml", ".yaml", ".yml")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")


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
        return market_from_dict(parse(decode(data, path, encoding), suffix), seed=seed)


def parse(text: str, suffix: str) -> object:
    if suffix in (".yaml", ".yml"):
        from market_server.files.yaml_documents import parse_yaml  # slow to import

        return parse_yaml(text)
    if suffix == ".toml":
        return parse_toml(text)
    if suffix == ".json" or text.lstrip().startswith("{"):  # a pipe has no suffix
        return parse_json(text)
    raise InputError("the name must end in .json, .toml, .yaml, .csv, .tsv or .xlsx")
