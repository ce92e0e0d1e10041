"""Reading and writing market files. docs/markets.md describes the formats."""

from market_server.market_file.load import load_market
from market_server.market_file.mapping import market_from_dict, market_to_dict
from market_server.market_file.save import save_market

__all__ = ["load_market", "market_from_dict", "market_to_dict", "save_market"]
