"""The options that `market-server` shares with the commands that start a run."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from market_server.files import load_market
from market_server.markets.generators import generate
from market_server.markets.market import Market
from market_server.markets.recipe import CLASSES
from market_server.play.settings import ROUNDS, TIMEOUT_SECONDS, TRIALS
from protocol.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])
PATH = click.Path(path_type=Path)
SECONDS = click.FloatRange(0, min_open=True)


def together(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


encoding_option = click.option(
    "--encoding", metavar="NAME", help="A code page such as cp1251, if the file is not Unicode."
)
sheet_option = click.option("--sheet", metavar="NAME", help="The sheet of an xlsx workbook.")
market_options = together(
    click.option(
        "--market",
        "market_file",
        type=PATH,
        metavar="FILE",
        help="A JSON, TOML, YAML, CSV or xlsx market.",
    ),
    encoding_option,
    sheet_option,
    click.option(
        "--generate",
        "market_class",
        type=click.Choice(CLASSES),
        help="Or a random market of this class, from the seed.  [default: alpha]",
    ),
    click.option(
        "--agents", type=int, metavar="N", help="The random market's agents.  [default: 5]"
    ),
    click.option(
        "--arms", type=int, metavar="K", help="The random market's arms.  [default: N + 1]"
    ),
)
size_options = together(
    click.option("--rounds", default=ROUNDS, metavar="T", help="Rounds in each trial."),
    click.option("--trials", default=TRIALS, metavar="M", help="Independent trials."),
    click.option(
        "--lanes",
        type=int,
        metavar="L",
        help="Trials played at once. It changes only the speed.  [default: all]",
    ),
)
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace earlier results in that folder."
)
out_options = together(
    click.option(
        "--out", type=PATH, metavar="DIR", help="Save tables, a figure and the journal here."
    ),
    overwrite_option,
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
timeout_option = click.option(
    "--timeout",
    type=SECONDS,
    default=TIMEOUT_SECONDS,
    metavar="SECONDS",
    help="Stop, naming the agent, when one is silent for this long.",
)


def chosen_market(
    file: Path | None,
    market_class: str | None,
    agents: int | None,
    arms: int | None,
    seed: int,
    **reading: str | None,
) -> Market:
    """`reading` is the file's encoding and sheet."""
    if file is None:
        agents = 5 if agents is None else agents
        # With fewer than three on a side, every α market is in a narrower class.
        smaller_side = min(agents, agents if arms is None else arms)
        default = {1: "serial-dictatorship", 2: "spc"}.get(smaller_side, "alpha")
        return generate(market_class or default, agents, arms, seed=seed)
    if (market_class, agents, arms) != (None, None, None):
        raise InputError("--market names a whole market: leave out --generate, --agents and --arms")
    return load_market(file, seed=seed, **reading)
