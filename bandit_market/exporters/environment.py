"""A market for training learners with the usual libraries."""

from pathlib import Path
from typing import TYPE_CHECKING

from bandit_market.launch.run import as_market
from market_server.markets.market import Market
from market_server.play.header import check_scale
from market_server.play.settings import ROUNDS, Settings
from protocol.errors import InputError

if TYPE_CHECKING:
    from bandit_market.exporters.zoo import MarketEnv


def parallel_env(
    market: Market | str | Path | None = None,
    rounds: int = ROUNDS,
    *,
    seed: int = 0,
    fresh_markets: bool = False,
    arm_policy: str = "known",
) -> "MarketEnv":
    """The market as a PettingZoo ParallelEnv, with `own` feedback and no isolation.

    It lives in your process, so nothing stops a learner from reading the market or another agent.
    Its episodes are trials 1, 2, … of `run` with the same arguments, and meet the same luck.
    """
    market = as_market(market, seed)
    settings = Settings(rounds, 1, seed, 1, "own", arm_policy, fresh_markets)
    check_scale(market.means.shape, settings)
    try:
        from bandit_market.exporters.zoo import MarketEnv
    except ImportError:
        raise InputError("this needs PettingZoo: pip install 'bandit-market[pettingzoo]'") from None
    return MarketEnv(market, settings)
