"""What the commands that play a run have in common."""

import logging
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import click

from bandit_market.launch.processes import RESTARTS
from bandit_market.launch.start import Interrupted
from market_server.cli.display import show_result
from market_server.cli.options import MARKET_KEYS, WHOLE, Whole, chosen_market, market_options
from market_server.cli.terminal import progress_display
from market_server.play import journal
from market_server.results.result import Result
from protocol.errors import RunError

log = logging.getLogger(__name__)

T = TypeVar("T")

seed_option = click.option(
    "--seed", type=WHOLE, default=0, metavar="S", help="All randomness follows from it."
)
in_process_option = click.option(
    "--in-process", is_flag=True, help="Use no sockets or other processes, for debugging."
)
restarts_option = click.option(
    "--restarts",
    type=Whole(0),
    default=RESTARTS,
    metavar="N",
    help="How often to replace an agent that is killed.",
)


def takes_market(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that choose a market, and pass the command that market in their place."""

    @wraps(command)
    def with_market(**given: Any) -> None:
        chosen = {key: given.pop(key) for key in MARKET_KEYS}
        command(chosen_market(given["seed"], **chosen), **given)

    return market_options(with_market)


def watched(play: Callable[..., T]) -> T:
    """Call `play(progress=…)`."""
    # A policy that plays in this process may print, and standard output is for the result.
    with progress_display("playing") as progress, redirect_stdout(sys.stderr):
        return play(progress=progress)


@contextmanager
def saving(out: Path | None, kept: str, again: str) -> Iterator[None]:
    """Say what became of the results. An early stop that leaves a `kept` file says `again`."""
    try:
        yield
    except KeyboardInterrupt:
        if not out:
            log.info("nothing was saved: with --out DIR it could go on from here")
        elif any(out.glob(kept)):
            log.info(again)
        raise
    except RunError as error:
        if out and any(out.glob(kept)):
            raise RunError(f"{error}\n{again}") from error
        raise
    if out:
        log.info("saved in %s", out)


def play_and_show(play: Callable[..., Result], out: Path | None, as_json: bool) -> None:
    """Print a run's result, or its result so far if it is interrupted."""
    with saving(out, journal.FILE_NAME, f"to go on: bandit-market resume {shlex.quote(str(out))}"):
        try:
            show_result(watched(play), as_json)
        except Interrupted as stop:
            if stop.result.rounds_played:
                show_result(stop.result, as_json)
            raise
