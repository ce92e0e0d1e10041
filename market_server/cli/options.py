"""The options that `market-server` shares with the commands that start a run."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from market_server.files import load_market
from market_server.files.values import as_path, whole
from market_server.markets.generators import generate
from market_server.markets.market import Market
from market_server.markets.names import one_of
from market_server.markets.recipe import GENERATED_CLASSES
from market_server.markets.rewards import FAMILIES, Rewards
from market_server.play.settings import ARM_POLICIES, ROUNDS, TIMEOUT_SECONDS, TRIALS
from protocol.errors import InputError


class Whole(click.ParamType[int]):
    """100000, 1e5, 100,000 or 100k."""

    name = "integer"

    def __init__(self, lowest: int | None = None) -> None:
        self._lowest = lowest

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            number = whole(value)
        except InputError as error:
            self.fail(str(error), param, ctx)
        if self._lowest is not None and number < self._lowest:
            self.fail(f"it must be at least {self._lowest}, not {number}", param, ctx)
        return number


class Word(click.Choice[str]):
    """One of some words, in any case, and with `_` or `-`."""

    def __init__(self, choices: Sequence[str]) -> None:
        super().__init__(choices)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        try:
            return one_of(self.choices, value, "the value")
        except InputError:
            return super().convert(value, param, ctx)


class _HomePath(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(as_path(value), param, ctx)


WHOLE = Whole()
PATH = _HomePath(path_type=Path)
SECONDS = click.FloatRange(0, min_open=True)


F = TypeVar("F", bound=Callable[..., Any])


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
shape_options = together(
    click.option(
        "--agents", type=WHOLE, metavar="N", help="A random market's agents.  [default: 5]"
    ),
    click.option("--arms", type=WHOLE, metavar="K", help="Its arms.  [default: N + 1]"),
    click.option("--seats", type=WHOLE, metavar="C", help="The seats of each arm.  [default: 1]"),
    click.option(
        "--gap", type=float, metavar="G", help="Space each agent's means exactly this far apart."
    ),
    click.option(
        "--correlation",
        type=float,
        metavar="B",
        help="How alike the agents' rankings are: 0 not at all, 100 nearly the same.",
    ),
    click.option("--several-stable", is_flag=True, help="Insist on several stable matchings."),
)
means_options = together(
    click.option(
        "--min-gap",
        type=float,
        metavar="G",
        help="Keep each agent's means at least this far apart.  [default: 0.05, less past 21 arms]",
    ),
    click.option(
        "--rewards",
        type=Word(FAMILIES),
        help="How rewards are drawn.  [default: bernoulli]",
    ),
    click.option("--sigma", type=float, metavar="X", help="Gaussian rewards' standard deviation."),
)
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
        type=Word(GENERATED_CLASSES),
        metavar="CLASS",
        help=f"Or a random market: {', '.join(GENERATED_CLASSES)}.  [default: alpha]",
    ),
    shape_options,
    means_options,
    click.option("--fresh-markets", is_flag=True, help="Draw such a market anew for each trial."),
    click.option(
        "--arm-policy",
        type=Word(ARM_POLICIES),
        default="known",
        help="Whether arms know their preferences, or how they learn them.",
    ),
)
# What those give to `chosen_market`. Their last two options are settings of the run instead.
GENERATOR_KEYS = (
    "agents",
    "arms",
    "seats",
    "min_gap",
    "gap",
    "correlation",
    "several_stable",
    "rewards",
    "sigma",
)
MARKET_KEYS = ("market_file", "encoding", "sheet", "market_class", *GENERATOR_KEYS)

size_options = together(
    click.option("--rounds", type=WHOLE, default=ROUNDS, metavar="T", help="Rounds in each trial."),
    click.option("--trials", type=WHOLE, default=TRIALS, metavar="M", help="Independent trials."),
    click.option(
        "--lanes",
        type=WHOLE,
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
    seed: int,
    market_file: Path | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **generator: Any,
) -> Market:
    """The market that the options name. One that is not given is None, or False."""
    given = {
        key: value for key, value in generator.items() if value is not None and value is not False
    }
    if market_file is not None:
        if given:
            flags = (
                f"--{key}".replace("market_class", "generate").replace("_", "-") for key in given
            )
            raise InputError(f"--market names a whole market: leave out {', '.join(flags)}")
        return load_market(market_file, seed=seed, encoding=encoding, sheet=sheet)
    rewards = rewards_of(given.pop("rewards", None), given.pop("sigma", None))
    return generate(
        given.pop("market_class", None) or _default_class(given),
        seed=seed,
        rewards=rewards,
        **given,
    )


def rewards_of(family: Any, sigma: float | None) -> Rewards:
    """A sigma alone stands for Gaussian rewards."""
    return Rewards(family or ("bernoulli" if sigma is None else "gaussian"), sigma)


def _default_class(given: dict[str, Any]) -> str:
    if given.keys() & {"seats", "correlation", "several_stable"}:
        return "random"
    # With fewer than three on a side, every α market is in a narrower class.
    agents = given.get("agents", 5)
    return {1: "serial-dictatorship", 2: "spc"}.get(min(agents, given.get("arms", agents)), "alpha")
