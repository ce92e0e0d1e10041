"""`bandit-market compare`"""

from functools import partial
from pathlib import Path
from typing import Any

import click

from bandit_market.commands import _playing, _studying
from bandit_market.studies.display import show_comparison
from bandit_market.studies.starting import compare
from market_server import options


@click.command("compare")
@options.market_options
@click.option(
    "--policy",
    "policies",
    multiple=True,
    default=("ucb-d4", "ca-ucb", "centralized-ucb"),
    metavar="P",
    help="As for run. Repeatable.",
)
@options.size_options
@_playing.seed_option
@click.option("--out", type=options.PATH, metavar="DIR", help="Save tables and a figure here.")
@click.option("--overwrite", is_flag=True, help="Replace earlier results in that folder.")
@options.json_option
@_studying.worker_options
def command(
    market_file: Path | None,
    encoding: str | None,
    sheet: str | None,
    market_class: str | None,
    agents: int | None,
    arms: int | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Play several policies on the same market and sample paths."""
    market = options.chosen_market(
        market_file, market_class, agents, arms, settings["seed"], encoding=encoding, sheet=sheet
    )
    play = partial(compare, market, **settings)
    show_comparison(_studying.with_progress(play, settings["out"]), as_json)
