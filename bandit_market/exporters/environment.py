"""A market for training learners with the usual libraries."""

import secrets
from pathlib import Path
from typing import TYPE_CHECKING

from bandit_market.launch.run import as_market
from market_server.markets.market import Market
from market_server.markets.rewards import NameOrFunction
from market_server.options import Default
from market_server.play.header import Header
from market_server.play.settings import ROUNDS, Measures, Settings
from market_server.results.scoring import check_measure_names
from protocol.errors import InputError

if TYPE_CHECKING:
    from bandit_market.exporters.zoo import MarketEnv

_UNSEEDED = Default(0)


def parallel_env(
    market: Market | str | Path | None = None,
    rounds: int = ROUNDS,
    *,
    seed: int | None = _UNSEEDED,
    fresh_markets: bool = False,
    arm_policy: NameOrFunction = "known",
    measures: Measures | None = None,
    render_mode: str | None = None,
) -> "MarketEnv":
    """Make the market a PettingZoo ParallelEnv, with `own` feedback.

    It lives in your process, so nothing stops a learner from reading the market or another agent.

    Args:
        market: As for `run`.
        rounds: The rounds of each episode.
        seed: Give one, here or to `reset`, and the episodes are trials 1, 2, … of `run` with that
            seed, with the same rewards. If you give none, each environment has its own rewards.
        fresh_markets: Draw a new market for each episode.
        arm_policy: As for `run`.
        measures: As for `run`. `env.measures()` gives the episode's values so far.
        render_mode: Only None, since there is nothing to draw.

    Returns:
        The environment.

    Raises:
        InputError: An argument cannot be used, or PettingZoo is not installed.
    """
    options = locals() | {"trials": 1}
    if render_mode is not None:
        raise InputError(f"there is nothing to draw, so render_mode is None, not {render_mode!r}")
    if seed is None or seed is _UNSEEDED:
        options["seed"] = secrets.randbits(128)
    header = Header.of(as_market(market, seed or 0), Settings.of(options))
    check_measure_names(header.settings)
    try:
        from bandit_market.exporters.zoo import MarketEnv
    except ImportError:
        raise InputError("this needs PettingZoo: pip install 'bandit-market[pettingzoo]'") from None
    return MarketEnv(header)
