"""`bandit-market import`"""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from bandit_market.commands._markets import writes_market
from bandit_market.importers import import_matrices, import_pairs
from market_server.cli.options import PATH, encoding_option, sheet_option
from market_server.markets.market import Market
from protocol.errors import InputError


@click.group("import")
def command() -> None:
    """Make a market file of scores in CSV, TSV or xlsx.

    Higher scores are better. Every strict preference is kept, blanks go last, and the seed breaks
    ties.
    """


@command.command()
@click.argument("file", type=PATH)
@click.option("--agent", required=True, metavar="COL", help="The column that names the agent.")
@click.option("--arm", required=True, metavar="COL", help="The column that names the arm.")
@click.option("--agent-score", required=True, metavar="COL", help="The agent's score of the arm.")
@click.option("--arm-score", required=True, metavar="COL", help="The arm's score of the agent.")
@click.option(
    "--where", multiple=True, metavar="COL=VALUE", help="Keep only such rows. Repeatable."
)
@encoding_option
@sheet_option
@writes_market
def pairs(file: Path, where: tuple[str, ...], **settings: Any) -> tuple[Market, dict[str, Any]]:
    """From one table with a row for each agent and arm."""
    imported = import_pairs(file, where=_conditions(where), **settings)
    return imported.market, asdict(imported.changes)


@command.command()
@click.argument("agent_scores", type=PATH)
@click.argument("arm_scores", type=PATH)
@click.option("--agents", type=int, metavar="N", help="Take a sample of N agents.  [default: all]")
@click.option("--arms", type=int, metavar="K", help="Take a sample of K arms.  [default: all]")
@encoding_option
@click.option("--agent-sheet", metavar="NAME", help="The sheet of AGENT_SCORES, if it is xlsx.")
@click.option("--arm-sheet", metavar="NAME", help="The sheet of ARM_SCORES, if it is xlsx.")
@writes_market
def matrices(**settings: Any) -> tuple[Market, dict[str, Any]]:
    """From two tables with agents as rows and arms as columns.

    AGENT_SCORES holds what the agents give the arms, and ARM_SCORES what the arms give the agents.
    In both, the first row names the arms and the first column the agents.
    """
    imported = import_matrices(**settings)
    return imported.market, asdict(imported.changes)


def _conditions(where: tuple[str, ...]) -> dict[str, str]:
    conditions: dict[str, str] = {}
    for text in where:
        column, equals, value = map(str.strip, text.partition("="))
        if not (column and equals):
            raise InputError(f"--where takes COL=VALUE, not {text!r}")
        if conditions.setdefault(column, value) != value:
            raise InputError(f"--where gives {column!r} two values, and no row can have both")
    return conditions
