"""What the commands that play many runs have in common."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import click

from market_server.display import progress_display
from market_server.options import F
from protocol.errors import RunError

log = logging.getLogger(__name__)

T = TypeVar("T")

_jobs_option = click.option(
    "--jobs", type=click.IntRange(1), metavar="N", help="Runs at once.  [default: one per core]"
)
_scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Play on this Dask scheduler's workers."
)
_in_process_option = click.option(
    "--in-process", is_flag=True, help="Each run in one process: the same results, no isolation."
)
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Play again the kept cells whose settings have changed."
)


def worker_options(command: F) -> F:
    return _jobs_option(_scheduler_option(_in_process_option(command)))


def with_progress(play: Callable[..., T], out: Path | None) -> T:
    """Call `play(progress=…)`. If it stops early, say how to go on."""
    again = f"finished cells are kept in {out}: the same command goes on from there"
    try:
        with progress_display("playing") as progress:
            result = play(progress=progress)
    except KeyboardInterrupt:
        log.info(again if out else "nothing was saved: with --out DIR finished runs are kept")
        raise
    except RunError as error:
        if out and any(out.glob("cells/*/*/cell.json")):
            raise RunError(f"{error}\n{again}") from error
        raise
    if out:
        log.info("saved in %s", out)
    return result
