"""`bandit-market compare` and `study`"""

import json
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from bandit_market.analysis.export import table
from bandit_market.analysis.study_files import comparison_summary, study_json
from bandit_market.analysis.study_result import StudyResult
from bandit_market.commands.run import (
    T,
    agent_policy_option,
    saving,
    split_agent_policies,
    takes_market,
    watched,
)
from bandit_market.studies.options import StudyOptions
from bandit_market.studies.run import compare, study
from bandit_market.studies.store import CELLS, RECORD
from market_server.cli import options
from market_server.cli.terminal import show, without_notices
from market_server.markets.market import Market
from market_server.play.settings import Execution, Settings
from market_server.results.result import Result

overwrite_option = click.option(
    "--overwrite",
    is_flag=True,
    help="Play again the kept cells that no longer fit, and those of your own code.",
)


def with_progress(play: Callable[..., T], out: Path | None) -> T:
    again = f"finished cells are kept in {out}: the same command goes on from there"
    with saving(out, f"{CELLS}/*/*/{RECORD}", again):
        return watched(play)


@click.command("compare")
@takes_market
@click.option(
    "--policy",
    "policies",
    multiple=True,
    default=("ucb-d4", "ca-ucb", "centralized-ucb"),
    metavar="P",
    help="As for run, or LABEL=P. Repeatable.",
)
@agent_policy_option
@options.flags(Settings)
@click.option("--out", type=options.PATH, metavar="DIR", help="Save tables and a figure here.")
@options.overwrite_option
@options.json_option
@options.flags(StudyOptions, Execution, without=["pack"])
def compare_command(
    market: Market, overrides: tuple[str, ...], as_json: bool, **settings: Any
) -> None:
    """Play several policies on the same market and sample paths.

    \b
    Example:
      bandit-market compare --policy ucb-d4 --policy ca-ucb:gamma=2 --out both
    """
    play = partial(
        compare, market, agent_policies=split_agent_policies(overrides, market.agents), **settings
    )
    show_comparison(with_progress(play, settings["out"]), as_json)


@click.command("study")
@click.argument("file", type=options.PATH)
@click.option(
    "--out",
    type=options.PATH,
    metavar="DIR",
    help="Where results are kept.  [default: NAME-results, for NAME.toml]",
)
@overwrite_option
@options.json_option
@agent_policy_option
@options.flags(Settings, unset=True)
@options.flags(StudyOptions, Execution)
def study_command(
    file: Path, out: Path | None, overrides: tuple[str, ...], as_json: bool, **settings: Any
) -> None:
    """Play the markets × policies of a study file, or go on with them.

    Each of those runs is a cell, and is kept as it ends. A flag such as --rounds replaces the key
    at the top of the file. FILE is TOML, in which every choice from the lists is played:

    \b
      format = 1
      rounds = 20000
      [[markets]]
      generate = ["spc", "alpha"]
      seed = [1, 2, 3]
      [[policies]]
      policy = "ca-ucb"
      lambda = [0.1, 0.2]
    """
    if out is None and settings["only_trial"] is None:  # one trial is not the study's result
        out = Path(f"{file.stem}-results")
    play = partial(study, file, out, agent_policies=split_agent_policies(overrides), **settings)
    show_study(with_progress(play, out), as_json)


def show_study(study: StudyResult, as_json: bool) -> None:
    if as_json:
        sys.stdout.writelines(study_json(study))
    else:
        results = {name: _without_notices(cells) for name, cells in study.results.items()}
        show(table(replace(study, results=results)))


def show_comparison(results: Mapping[str, Result], as_json: bool) -> None:
    if as_json:
        print(json.dumps(comparison_summary(results), indent=2))
    else:
        show(table(_without_notices(results)))


def _without_notices(results: Mapping[str, Result]) -> dict[str, Result]:
    return {policy: without_notices(result) for policy, result in results.items()}
