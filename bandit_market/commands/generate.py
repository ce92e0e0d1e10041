"""`bandit-market generate`"""

from typing import Any

import click

from bandit_market.commands._markets import writes_market
from market_server.markets.generators import generate
from market_server.markets.market import Market
from market_server.markets.recipe import CLASSES


@click.command("generate")
@click.argument("market_class", type=click.Choice(CLASSES), metavar="CLASS")
@click.option("--agents", default=5, metavar="N", help="The number of agents.")
@click.option("--arms", type=int, metavar="K", help="The number of arms.  [default: N + 1]")
@writes_market
def command(market_class: str, **settings: Any) -> tuple[Market, dict[str, Any]]:
    """Write a random market of exactly one class.

    CLASS is serial-dictatorship, spc, alpha or general. The market is in no narrower one.
    """
    market = generate(market_class, **settings)
    return market, {"class": market_class, "min_gap": market.min_gap}
