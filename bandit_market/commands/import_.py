"""`bandit-market import`"""

import shlex
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import click
from click.core import ParameterSource

from bandit_market.commands.markets import writes_market
from bandit_market.importers import Imported, import_choices, import_matrices, import_pairs
from bandit_market.importers.choices import Best, Layout
from bandit_market.importers.evidence import Cure, Unproved, as_flags
from bandit_market.importers.matrices import Named
from bandit_market.importers.rules import Ranks, Ties, Unlisted
from market_server.cli.options import PATH, WHOLE, encoding_option, sheet_option, together
from market_server.markets.market import Market
from protocol.errors import InputError


def _one_of(literal: object) -> "click.Choice[str]":
    return click.Choice(get_args(literal), case_sensitive=False)


_matching_options = together(
    click.option(
        "--agents", type=WHOLE, metavar="N", help="Take a sample of N agents.  [default: all]"
    ),
    click.option(
        "--capacities", type=PATH, metavar="FILE", help="A table of each arm's number of seats."
    ),
    click.option(
        "--ties",
        type=_one_of(Ties),
        default="seed",
        help="Break ties by the seed, or in favour of the first-listed, or keep them.",
    ),
    click.option(
        "--unlisted",
        type=_one_of(Unlisted),
        help="What becomes of a blank, or of one left off a list.  [default: last]",
    ),
    encoding_option,
)
_score_options = together(
    click.option(
        "--ranks", type=_one_of(Ranks), help="The sides whose numbers are ranks: 1 is best."
    ),
    click.option(
        "--refuse-at",
        type=float,
        metavar="SCORE",
        help="An agent's score at or below this is a refusal.",
    ),
    _matching_options,
)
_sheet_options = together(
    click.option("--agent-sheet", metavar="NAME", help="The sheet of the first file, if xlsx."),
    click.option("--arm-sheet", metavar="NAME", help="The sheet of the second file, if xlsx."),
)


@click.group("import")
def import_command() -> None:
    """Make a market file of scores, ranks or lists of choices.

    Tables are CSV, TSV or xlsx. Every strict preference is kept, blanks go last, and the seed
    breaks ties. Each command shows what it read.
    """


@import_command.command()
@click.argument("file", type=PATH)
@click.option("--agent", required=True, metavar="COL", help="The column that names the agent.")
@click.option("--arm", required=True, metavar="COL", help="The column that names the arm.")
@click.option("--agent-score", required=True, metavar="COL", help="The agent's score of the arm.")
@click.option("--arm-score", required=True, metavar="COL", help="The arm's score of the agent.")
@click.option(
    "--where", multiple=True, metavar="COL=VALUE", help="Keep only such rows. Repeatable."
)
@_score_options
@sheet_option
@writes_market
def pairs(file: Path, where: tuple[str, ...], **settings: Any) -> tuple[Market, dict[str, Any]]:
    """From one table with a row for each agent and arm."""
    return _made(import_pairs, path=file, where=_conditions(where), **settings)


@import_command.command()
@click.argument("agent_scores", type=PATH)
@click.argument("arm_scores", type=PATH)
@click.option("--arms", type=WHOLE, metavar="K", help="Take a sample of K arms.  [default: all]")
@click.option("--scale-seats", is_flag=True, help="Scale the capacities to the sample.")
@click.option(
    "--names", type=_one_of(Named), help="The sides that the tables name.  [default: as it seems]"
)
@_score_options
@_sheet_options
@writes_market
def matrices(**settings: Any) -> tuple[Market, dict[str, Any]]:
    """From two tables with agents as rows and arms as columns.

    AGENT_SCORES holds what the agents give the arms, and ARM_SCORES what the arms give the agents.
    In both, the first row names the arms and the first column the agents.
    """
    return _made(import_matrices, **settings)


@import_command.command()
@click.argument("agent_lists", type=PATH)
@click.argument("arm_lists", type=PATH, required=False)
@click.option("--agent", metavar="COL,…", help="The columns of AGENT_LISTS that name the agent.")
@click.option("--arm", metavar="COL", help="The column of ARM_LISTS that names the arm.")
@click.option(
    "--choices",
    metavar="COL,…",
    help="The columns of choices, best first: headings, numbers from 1, or a range such as 4-9.",
)
@click.option("--best", type=_one_of(Best), help="Which number in a grid is best.")
@click.option("--arm-choices", metavar="COL,…", help="As --choices, for ARM_LISTS.")
@click.option("--arm-best", type=_one_of(Best), help="As --best, for ARM_LISTS.")
@click.option(
    "--layout", type=_one_of(Layout), help="How the lists are laid out.  [default: as it seems]"
)
@_matching_options
@_sheet_options
@writes_market
def choices(**settings: Any) -> tuple[Market, dict[str, Any]]:
    """From lists of first, second and third choices.

    Each file is a table, such as a form exports, with a list in each row or in each column.
    AGENT_LISTS may also be a PrefLib or a Glasgow text file. Arms with no lists rank the agents by
    the seed. If the cells do not prove a layout, the error gives the possible readings.
    """
    try:
        return _made(import_choices, **settings)
    except Unproved as doubt:
        if not doubt.cures:
            raise
        command = f"{_as_typed(doubt.cures[0])} {as_flags(doubt.cures[0])}"
        which = "For the first reading, run" if doubt.cures[1:] else "For that reading, run"
        raise InputError(f"{doubt}. {which}: {command}") from None


def _as_typed(without: Cure) -> str:
    """The running command, as a shell would take it."""
    context = click.get_current_context()
    words = ["bandit-market", "import", "choices"]
    for parameter in context.command.params:
        name = parameter.name or ""
        if (
            context.get_parameter_source(name) is ParameterSource.COMMANDLINE
            and name not in without
        ):
            if isinstance(parameter, click.Option):
                words.append(parameter.opts[0])
            if not isinstance(context.params[name], bool):
                words.append(str(context.params[name]))
    return shlex.join(words)


def _made(importer: Callable[..., Imported], **settings: Any) -> tuple[Market, dict[str, Any]]:
    imported = importer(**{name: value for name, value in settings.items() if value is not None})
    return imported.market, asdict(imported.changes)


def _conditions(where: tuple[str, ...]) -> dict[str, str]:
    conditions: dict[str, str] = {}
    for text in where:
        column, equals, value = map(str.strip, text.partition("="))
        if not (column and equals):
            raise InputError(f"--where takes COL=VALUE, not {text!r}", options=["where"])
        if conditions.setdefault(column, value) != value:
            raise InputError(f"--where gives {column!r} two values, and no row can have both")
    return conditions
