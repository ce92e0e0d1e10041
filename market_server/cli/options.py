"""Flags: those that follow from the declared options, and others that commands share."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from market_server.files import load_market
from market_server.files.values import as_path, whole
from market_server.markets.generators import market_of, recipe_from
from market_server.markets.market import Market
from market_server.markets.names import one_of
from market_server.markets.recipe import Recipe
from market_server.markets.rewards import Rewards
from market_server.options import Option, options_of
from protocol.errors import InputError
from protocol.usercode.code import is_function

if TYPE_CHECKING:
    _Converter = click.ParamType[int]
    _Choice = click.Choice[str]
else:  # click's types are generic only from 8.4 on
    _Converter, _Choice = click.ParamType, click.Choice


class Whole(_Converter):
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


class Word(_Choice):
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


def flags(
    *holders: type, only: Collection[str] = (), without: Collection[str] = (), unset: bool = False
) -> Callable[[F], F]:
    """Give a command a flag for each option that these dataclasses declare.

    With `unset`, a flag that is left out is None, so that the value may come from a file.
    """
    chosen = [option for option in options_of(*holders) if option.name not in without]
    if only:
        chosen = [option for option in chosen if option.name in only]
    return together(*(_flag(option, unset) for option in chosen))


def _flag(option: Option, unset: bool) -> Callable[[Any], Any]:
    default = None if unset else option.default
    help = option.help
    if option.unset:
        help += f"  [default: {option.unset}]"
    if option.kind is bool:
        spelling = option.flag
        if option.default:
            spelling += "/--no-" + option.flag.removeprefix("--")
        return click.option(spelling, is_flag=True, default=default, help=help)
    return click.option(
        option.flag.removesuffix("s") if option.repeated else option.flag,
        option.name,
        type=type_of(option),
        default=default,
        multiple=option.repeated,
        metavar=option.metavar,
        help=help,
    )


def type_of(option: Option) -> Any:
    """How click reads the option's text."""
    if option.choices and not option.takes_function:
        return Word(option.choices)
    return WHOLE if option.kind is int else option.kind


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
    flags(Recipe, Rewards),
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


def market_keys() -> list[str]:
    """The names under which `market_options` passes its values."""
    return ["market_file", "encoding", "sheet", *(o.name for o in options_of(Recipe, Rewards))]


def chosen_market(given: Mapping[str, Any], seed: int) -> Market:
    """The market that the values of `market_options` name."""
    if given.get("market_file") is None:
        return market_of(recipe_from(given, seed))
    extra = [o for o in options_of(Recipe, Rewards) if given.get(o.name, o.default) != o.default]
    own_rewards = is_function(given.get("rewards"))
    if own_rewards:
        extra = [option for option in extra if option not in options_of(Rewards)]
    if extra:
        raise InputError(
            f"--market names a whole market: leave out {', '.join(o.flag for o in extra)}",
            options=["market", *(option.name for option in extra)],
        )
    market = load_market(
        given["market_file"], seed=seed, encoding=given.get("encoding"), sheet=given.get("sheet")
    )
    if own_rewards:
        return replace(market, rewards=Rewards(given["rewards"], given.get("sigma")))
    return market
