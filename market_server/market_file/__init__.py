"""Reading and writing market files. docs/markets.md describes the formats."""

import json
from os import PathLike
from pathlib import Path

from market_server.market import Market
from market_server.market_file.mapping import market_from_dict, market_to_dict
from market_server.market_file.values import located
from protocol.errors import InputError

__all__ = ["load_market", "market_from_dict", "market_to_dict", "save_market"]


def load_market(path: str | PathLike[str], *, seed: int = 0) -> Market:
    """Read a market file. The seed completes preference lists that leave someone out."""
    with located(path):
        try:
            data = json.loads(Path(path).read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(error) from None
        return market_from_dict(data, seed=seed)


def save_market(market: Market, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a market file."""
    if Path(path).exists() and not overwrite:
        raise InputError(f"{path} exists; use --overwrite to replace it")
    Path(path).write_text(json.dumps(market_to_dict(market), indent=1) + "\n")
