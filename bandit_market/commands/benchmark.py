"""`bandit-market benchmark`"""

import json
import logging
from functools import partial
from pathlib import Path
from typing import Any

import click

from bandit_market.commands.studies import overwrite_option, with_progress
from bandit_market.launch.policy_spec import PolicySpec
from bandit_market.leaderboard.play import REPORT, benchmark, names_of
from bandit_market.leaderboard.suite import QUICK, SUITE
from bandit_market.leaderboard.tables import scenario_table, summary_table
from bandit_market.studies.options import StudyOptions
from market_server.cli import options
from market_server.cli.terminal import show
from market_server.play.settings import Execution, Settings
from market_server.results.labels import file_name

log = logging.getLogger(__name__)


@click.command("benchmark")
@click.option(
    "--policy",
    required=True,
    metavar="P",
    help="NAME, NAME:key=value,… or file.py:function, after any LABEL=.",
)
@click.option(
    "--quick",
    is_flag=True,
    help=f"A first look: {QUICK.rounds:,} rounds and {QUICK.trials} trials, in a minute or two.",
)
@click.option(
    "--out",
    type=options.PATH,
    metavar="DIR",
    help="Where the report and the results go.  [default: benchmark-NAME, or benchmark-NAME-quick]",
)
@overwrite_option
@options.json_option
@options.flags(Settings, only=["lanes", "feedback"])
@options.flags(StudyOptions, Execution)
def benchmark_command(
    policy: str, quick: bool, out: Path | None, as_json: bool, **settings: Any
) -> int:
    """Check a policy, play it on nine fixed scenarios, and rank it among the built-in ones.

    Their scores are stored, so only yours is played. It writes an HTML report and a LaTeX table.

    \b
    Example:
      bandit-market benchmark --policy mine=my_policy.py:explore --quick
    """
    spec = PolicySpec.of(policy)
    if out is None:
        folder = f"benchmark-{file_name(names_of(spec)[1])}"
        out = Path(f"{folder}-quick" if quick else folder)
    found = with_progress(partial(benchmark, spec, quick=quick, out=out, **settings), out)
    if as_json:
        print(json.dumps(found.as_dict(), indent=2))
    else:
        for scenario in SUITE:
            show(scenario_table(found.board, scenario, found.name))
            print("\n")
        show(summary_table(found.board, found.name))
    if (out / REPORT).exists():
        log.info("open %s for the figures", out / REPORT)
    return 1 if found.failures else 0
