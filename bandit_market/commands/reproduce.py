"""`bandit-market reproduce`"""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import click
import numpy as np

from bandit_market.commands import studies as _studying
from bandit_market.reproduction.claims import Verdict
from bandit_market.reproduction.experiments import FULL, GAMMAS, QUICK
from bandit_market.reproduction.reproduce import Reproduction, reproduce
from bandit_market.studies.options import StudyOptions
from market_server.cli import options
from market_server.cli.terminal import print_table
from market_server.play.settings import Execution

_KEY = """\
Under each verdict are the medians, over the markets, of what was compared: the worst agent's
regret, or the power of t at which it grew. docs/reproduction.md gives each test."""


def _size(flag: str, metavar: str, help: str) -> Callable[[options.F], options.F]:
    full, quick = (getattr(scale, flag[2:].replace("-", "_")) for scale in (FULL, QUICK))
    help = f"{help}  [default: {full}; quick: {quick}]"
    return click.option(flag, type=options.WHOLE, metavar=metavar, help=help)


@click.command("reproduce")
@click.option("--quick", is_flag=True, help="A first look, in-process: a few minutes at most.")
@_size("--rounds", "T", "Rounds in each trial.")
@_size("--trials", "M", "Independent trials.")
@_size("--markets", "N", "5×6 markets of each class.")
@_size("--large-markets", "N", "11×15 markets of each class.")
@click.option(
    "--lambda",
    "lambdas",
    type=float,
    multiple=True,
    metavar="X",
    help="A value in ca-ucb's grid. Repeatable.  [default: {}; quick: {}]".format(
        *(", ".join(map(str, scale.lambdas)) for scale in (FULL, QUICK))
    ),
)
@click.option(
    "--seed", type=options.WHOLE, default=0, metavar="S", help="Markets and rewards follow from it."
)
@click.option(
    "--out",
    type=options.PATH,
    metavar="DIR",
    help="Where results are kept.  [default: reproduction, or reproduction-quick]",
)
@_studying.overwrite_option
@options.json_option
@options.flags(StudyOptions, Execution, only=["jobs", "scheduler", "pack", "in_process"])
def reproduce_command(
    quick: bool,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    jobs: int | None,
    scheduler: str | None,
    in_process: bool,
    pack: bool,
    **sizes: Any,
) -> None:
    """Play the experiments of Basu et al. (2021), and judge their claims."""
    given = {name: value for name, value in sizes.items() if value not in (None, ())}
    out = out or Path("reproduction-quick" if quick else "reproduction")
    play = partial(
        reproduce,
        out,
        replace(QUICK if quick else FULL, **given),
        jobs=jobs,
        scheduler=scheduler,
        in_process=in_process or quick,
        pack=pack,
        overwrite=overwrite,
        foretell=not quick,
    )
    reproduction = _studying.with_progress(play, out)
    if as_json:
        print(json.dumps(reproduction.as_dict(), indent=2))
    else:
        _show(reproduction)


def _show(reproduction: Reproduction) -> None:
    scale = reproduction.scale
    by_claim = groupby(reproduction.verdicts, lambda verdict: (verdict.markets, verdict.claim))
    print(f"Basu et al.'s claims, after {scale.rounds:,} rounds and {scale.trials:,} trials")
    print_table(
        ("markets", "claim", *(f"baselines at\nγ = {gamma:g}" for gamma in GAMMAS)),
        (
            (markets.replace(" ", "\n"), claim, *map(_described, verdicts))
            for (markets, claim), verdicts in by_claim
        ),
    )
    print(_KEY, *_policies_by_level(reproduction), sep="\n")
    if scale.rounds < FULL.rounds:
        print(f"Basu et al. play {FULL.rounds:,} rounds. With fewer, verdicts can be reversed.")


def _described(verdict: Verdict) -> str:
    medians = np.median([evidence.values for evidence in verdict.evidence.values()], axis=0)
    values = " vs ".join(f"{x:z,.2f}" if 0 < abs(x) < 10 else f"{x:z,.0f}" for x in medians)
    return f"{verdict.word}: {verdict.held} of {len(verdict.evidence)}\n{values}"


def _policies_by_level(reproduction: Reproduction) -> list[str]:
    levels: dict[str, set[str]] = {}
    for results in reproduction.study.results.values():
        for policy, result in results.items():
            levels.setdefault(result.settings.feedback, set()).add(policy.partition(":")[0])
    return [f"{level} feedback: {', '.join(sorted(names))}" for level, names in levels.items()]
