"""What the commands that play many runs have in common."""

from collections.abc import Callable
from pathlib import Path

import click

from bandit_market.commands._playing import T, saving, watched
from bandit_market.studies.store import CELLS, RECORD
from market_server.cli.options import Whole, together

worker_options = together(
    click.option("--jobs", type=Whole(1), metavar="N", help="Cores to use.  [default: all]"),
    click.option("--scheduler", metavar="ADDRESS", help="Play on this Dask scheduler's workers."),
    click.option(
        "--in-process", is_flag=True, help="Each run in one process: faster, with no isolation."
    ),
)
pack_option = click.option(
    "--pack/--no-pack",
    default=True,
    help="Play like cells in one run. It changes only the speed, if a policy passes check.",
)
journals_option = click.option(
    "--journals", is_flag=True, help="Keep each run's journal in the folder, for timeline."
)
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Play again the kept cells whose settings have changed."
)


def with_progress(play: Callable[..., T], out: Path | None) -> T:
    again = f"finished cells are kept in {out}: the same command goes on from there"
    with saving(out, f"{CELLS}/*/*/{RECORD}", again):
        return watched(play)
