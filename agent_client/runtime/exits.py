"""How an agent's process ends: one line for an error, and the exit codes of the other commands."""

import io
import logging
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

import click

from protocol.errors import InputError, RunError

log = logging.getLogger(__name__)

WHILE_CLOSING = "while closing the policy: "


@contextmanager
def closing_policy(close: Callable[[], None]) -> Iterator[None]:
    """However play ends, let the policy save. From then on SIGTERM does not cut it short."""
    failed = True
    try:
        try:
            yield
            failed = False
        finally:
            if signal.getsignal(signal.SIGTERM) is signal.default_int_handler:
                signal.signal(signal.SIGTERM, lambda *_: None)
    finally:
        try:
            close()
        except RunError as error:
            if not failed:
                raise RunError(f"{WHILE_CLOSING}{error}") from error
            log.warning("%s%s", WHILE_CLOSING, error)


def execute(command: click.Command) -> NoReturn:
    """Run a command, then exit: 2 for bad input, 1 for a failure, 130 if interrupted."""
    logging.basicConfig(format="%(message)s")
    if isinstance(sys.stdout, io.TextIOWrapper):  # the help has more than Latin-1
        sys.stdout.reconfigure(errors="backslashreplace")
    # SIGINT too, since a command that a script starts in the background inherits it as ignored.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        sys.exit(command.main(prog_name="market-agent", standalone_mode=False))
    except click.ClickException as error:
        code, cause = 2, f"{' '.join(error.format_message().split())} [see market-agent --help]"
    except (InputError, RunError, OSError) as error:
        code, cause = 2 if isinstance(error, InputError) else 1, str(error)
    except click.Abort:
        code, cause = 130, "interrupted"
    click.echo(f"market-agent: {cause}", err=True)
    sys.exit(code)
