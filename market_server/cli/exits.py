"""How `market-server` and `bandit-market` end: one line for an error, and an exit code."""

import codecs
import io
import logging
import signal
import sys
from typing import NoReturn

import click

from market_server.tables import RESPELL
from protocol.errors import InputError, RunError

HELP = {"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 100}


def execute(command: click.Command, name: str) -> NoReturn:
    """Run a command, then exit: 2 for bad input, 1 for a failure, 130 if interrupted."""
    _respell_output()
    logging.basicConfig(format="%(message)s")
    for package in ("market_server", "agent_client", "bandit_market"):
        logging.getLogger(package).setLevel(logging.INFO)
    # SIGINT too, since a command that a script starts in the background inherits it as ignored.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        sys.exit(command.main(prog_name=name, standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        cause, context = " ".join(error.format_message().split()), getattr(error, "ctx", None)
        if context and context.find_root().info_name == name:  # and not a container's variables
            cause += f" [see {context.command_path} --help]"
        _fail(name, cause, 2)
    except InputError as error:
        _fail(name, error, 2)
    except (RunError, OSError) as error:
        _fail(name, error, 1)
    except click.Abort:
        _fail(name, "interrupted", 130)


def _respell_output() -> None:
    """α becomes "alpha" in a terminal that lacks it."""
    # Click writes UTF-8 to a stream that says it is ASCII, so ASCII goes under another name.
    plain = codecs.lookup("ascii")
    seven_bits = codecs.CodecInfo(
        plain.encode,
        plain.decode,
        incrementalencoder=plain.incrementalencoder,
        name="seven_bits",
    )
    codecs.register({seven_bits.name: seven_bits}.get)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            only_ascii = codecs.lookup(stream.encoding).name == "ascii"
            stream.reconfigure(encoding=seven_bits.name if only_ascii else None, errors=RESPELL)


def _fail(name: str, cause: object, code: int) -> NoReturn:
    click.echo(f"{name}: {cause}", err=True)
    sys.exit(code)
