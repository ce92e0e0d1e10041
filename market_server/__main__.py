"""The `market-server` command."""

import gc
import logging
import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from market_server.cli import options
from market_server.cli.exits import HELP, execute
from market_server.cli.hosting import host, new_header
from market_server.play.journal import Journal
from market_server.play.run import who
from market_server.play.settings import Execution, Settings
from market_server.results.folder import clear_folder, using_folder
from market_server.serving.listener import Listener
from protocol.errors import InputError
from protocol.messages import FEEDBACK_LEVELS
from protocol.sockets import split_endpoint

log = logging.getLogger("market_server")

_NOT_IN_THE_JOURNAL = (
    "bind",
    "tickets",
    "advertise",
    "insecure",
    "timeout",
    "join_timeout",
    "as_json",
)


@click.command(context_settings=HELP)
@click.option("--bind", required=True, metavar="ENDPOINT", help="tcp://HOST:PORT or ipc://PATH.")
@click.option(
    "--tickets",
    type=options.PATH,
    metavar="DIR",
    help="Admit only ticket holders. A ticket per agent is written here, unless it has them.",
)
@click.option("--advertise", metavar="HOST", help="The name for this machine in new tickets.")
@click.option("--insecure", is_flag=True, help="Allow binding beyond loopback without tickets.")
@options.market_options
@options.flags(Settings, without=["seed", "feedback"])
@click.option(
    "--seed",
    type=options.WHOLE,
    metavar="S",
    help="All randomness follows from it.  [default: 128 random bits]",
)
@click.option(
    "--feedback", type=options.Word(FEEDBACK_LEVELS), default="own", help="What agents are told."
)
@options.out_options
@click.option("--resume", type=options.PATH, metavar="DIR", help="Go on with the run saved here.")
@options.flags(Execution, only=["timeout"])
@click.option(
    "--join-timeout",
    type=options.SECONDS,
    metavar="SECONDS",
    help="Stop when a slot stays empty for this long.  [default: never]",
)
@options.json_option
@click.pass_context
def cli(
    context: click.Context,
    /,
    bind: str,
    tickets: Path | None,
    advertise: str | None,
    insecure: bool,
    out: Path | None,
    overwrite: bool,
    resume: Path | None,
    timeout: float,
    join_timeout: float | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Serve one run of a market to agents that connect with market-agent.

    The run begins when every agent has come. On one machine, `bandit-market run` starts them all.

    \b
    Examples:
      market-server --bind tcp://127.0.0.1:5555 --agents 3 --out results
      market-server --bind 'tcp://*:5555' --tickets tickets --out results
    """
    execution = Execution(timeout=timeout)
    with ExitStack() as stack:
        if resume:
            _refuse_new_settings(context)
            journal = stack.enter_context(Journal.open(out := resume, write=True))
            stack.enter_context(using_folder(resume))
        header = journal.header if resume else new_header(settings)
        listener = Listener(
            bind, header.slots, tickets=tickets, insecure=insecure, advertise=advertise
        )
        stack.enter_context(listener)
        if not resume:  # only now, so that a port in use leaves the folder as it was
            if out:
                stack.enter_context(using_folder(out))
                clear_folder(out, overwrite)
            journal = stack.enter_context(Journal.create(out, header))
        if tickets:
            _list_tickets(tickets, listener, [who(header, slot) for slot in range(header.slots)])
        again = _resuming_command(context, listener.endpoint, out)
        host(journal, listener, out, execution.timeout, join_timeout, as_json=as_json, again=again)


def _given(context: click.Context) -> dict[str, str]:
    """The options on the command line, each by its name and its flag."""
    flags = {option.name or "": option.opts[0] for option in context.command.params}
    source = context.get_parameter_source
    return {name: flags[name] for name in flags if source(name) is ParameterSource.COMMANDLINE}


def _refuse_new_settings(context: click.Context) -> None:
    for name, flag in _given(context).items():
        if name not in (*_NOT_IN_THE_JOURNAL, "resume"):
            raise InputError(f"--resume goes on with the saved settings: leave out {flag}")


def _resuming_command(context: click.Context, endpoint: str, out: Path | None) -> str:
    """The same command, on the port that agents are now knocking at."""
    values = dict(context.params)
    if address := split_endpoint(endpoint):
        values["bind"] = f"{values['bind'].rpartition(':')[0]}:{address[1]}"
    words = ["market-server", "--resume", str(out)]
    for name, flag in _given(context).items():
        if name in _NOT_IN_THE_JOURNAL:
            words += [flag] if values[name] is True else [flag, str(values[name])]
    return shlex.join(words)


def _list_tickets(folder: Path, listener: Listener, names: list[str]) -> None:
    assert listener.keys
    for name, file in zip(names, listener.keys.slots, strict=True):
        log.info("ticket for %s: %s", name, folder / file)
    if (earlier := listener.keys.endpoint) != listener.endpoint:
        log.warning("these tickets name %s: give agents --connect %s", earlier, listener.endpoint)


def main() -> None:
    gc.freeze()  # or exiting would search all that was imported for garbage
    execute(cli, "market-server")


if __name__ == "__main__":
    main()
