"""`bandit-market reproduce`"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from bandit_market.commands import studies as _studying
from bandit_market.reproduction.display import show_reproduction
from bandit_market.reproduction.experiments import FULL, QUICK
from bandit_market.reproduction.reproduce import reproduce
from market_server.cli import options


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
@_studying.worker_options
@_studying.pack_option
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
    """Run the paper's experiments, and judge each of its claims."""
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
    show_reproduction(_studying.with_progress(play, out), as_json)
