"""How an agent's process ends: one line for an error, and the exit codes of the other commands."""

import logging
import signal
import sys
from typing import NoReturn

import click

from protocol.errors import InputError, RunError


def execute(command: click.Command) -> NoReturn:
    """Run a command, then exit: 2 for bad input, 1 for a failure, 130 if interrupted."""
    logging.basicConfig(format="%(message)s")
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
