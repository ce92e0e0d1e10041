"""Reading and writing market files. docs/markets.md describes the formats."""

from market_server.files.formats import load_market, save_market
from market_server.files.mapping import market_from_dict, market_to_dict

__all__ = ["load_market", "market_from_dict", "market_to_dict", "save_market"]
