"""What the commands that read and write market files have in common."""

import json
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from market_server.cli.options import PATH, WHOLE, json_option, means_options, rewards_of, together
from market_server.files.save import check_destination, save_market
from market_server.markets.market import Market
from market_server.markets.names import counted

_writing_options = together(
    click.option(
        "--seed", type=WHOLE, default=0, metavar="S", help="Every random choice follows from it."
    ),
    means_options,
    click.option(
        "-o",
        "--output",
        type=PATH,
        required=True,
        metavar="FILE",
        help="The file to write: .json, .toml, .yaml, .csv or .tsv.",
    ),
    click.option("--overwrite", is_flag=True, help="Replace that file if it exists."),
    json_option,
)


def writes_market(make: Callable[..., tuple[Market, dict[str, Any]]]) -> Callable[..., None]:
    """Give `make` a seed, a gap and rewards; save its market, and print its further JSON keys."""

    @wraps(make)
    def command(
        output: Path, overwrite: bool, as_json: bool, rewards: Any, sigma: float | None, **rest: Any
    ) -> None:
        check_destination(output, overwrite=overwrite)
        market, facts = make(rewards=rewards_of(rewards, sigma), **rest)
        save_market(market, output, overwrite=overwrite)
        if as_json:
            size = {"agents": len(market.agents), "arms": len(market.arms)}
            click.echo(json.dumps({"file": str(output), **size, **facts}, indent=2))
        else:
            click.echo(f"Wrote {size_of(market)} to {click.format_filename(output)}")

    return _writing_options(command)


def size_of(market: Market) -> str:
    seats = f" with {counted(int(market.capacities.sum()), 'seat')}" * market.has_seats
    return f"{counted(len(market.agents), 'agent')} and {counted(len(market.arms), 'arm')}{seats}"
