"""`bandit-market generate`"""

from typing import Any

import click

from bandit_market.commands._markets import writes_market
from market_server.cli.options import Word, shape_options
from market_server.markets.classes import classify
from market_server.markets.generators import generate
from market_server.markets.market import Market
from market_server.markets.recipe import GENERATED_CLASSES


@click.command("generate")
@click.argument("market_class", type=Word(GENERATED_CLASSES), metavar="CLASS")
@shape_options
@writes_market
def command(market_class: str, **settings: Any) -> tuple[Market, dict[str, Any]]:
    """Write a random market.

    CLASS is serial-dictatorship, spc, alpha or general, and the market is in no narrower one. With
    the class random, both sides' rankings are uniform.
    """
    market = generate(market_class, **{k: v for k, v in settings.items() if v is not None})
    return market, {"class": classify(market), "min_gap": market.min_gap}
