"""`bandit-market compare`"""

from functools import partial
from typing import Any

import click

from bandit_market.commands import _playing, _studying
from bandit_market.studies.display import show_comparison
from bandit_market.studies.play import compare
from market_server.cli import options
from market_server.markets.market import Market


@click.command("compare")
@_playing.takes_market
@click.option(
    "--policy",
    "policies",
    multiple=True,
    default=("ucb-d4", "ca-ucb", "centralized-ucb"),
    metavar="P",
    help="As for run, or LABEL=P. Repeatable.",
)
@options.size_options
@_playing.seed_option
@click.option("--out", type=options.PATH, metavar="DIR", help="Save tables and a figure here.")
@options.overwrite_option
@options.json_option
@_studying.worker_options
@_studying.journals_option
def command(market: Market, as_json: bool, **settings: Any) -> None:
    """Play several policies on the same market and sample paths.

    \b
    Example:
      bandit-market compare --policy ucb-d4 --policy ca-ucb:gamma=2 --out both
    """
    play = partial(compare, market, **settings)
    show_comparison(_studying.with_progress(play, settings["out"]), as_json)
