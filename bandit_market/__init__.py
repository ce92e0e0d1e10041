"""Bandit learning in matching markets. These names are the Python API; see docs/api.md."""

from bandit_market.catalogue import policies
from bandit_market.compliance.checks import assert_complies, check
from bandit_market.runs import Interrupted, resume, run
from market_server.generators import generate
from market_server.market import Market, Rewards
from market_server.market_file import load_market, save_market
from market_server.result import Result
from market_server.result_files import load_result
from protocol.errors import InputError, RunError

__all__ = [
    "InputError",
    "Interrupted",
    "Market",
    "Result",
    "Rewards",
    "RunError",
    "assert_complies",
    "check",
    "generate",
    "load_market",
    "load_result",
    "policies",
    "resume",
    "run",
    "save_market",
]
