"""The `market-server` command."""

import logging
import secrets
import shlex
from contextlib import ExitStack
from pathlib import Path

import click
from click.core import ParameterSource

from market_server import options
from market_server.display import progress_display, show_result
from market_server.folder import claim_folder
from market_server.journal import Header, Journal
from market_server.listener import Listener
from market_server.result import result_of
from market_server.result_files import save_result
from market_server.run import Run
from market_server.serve import Service, stop_signals
from market_server.settings import Settings
from protocol.command import HELP, execute
from protocol.errors import InputError
from protocol.messages import FEEDBACK_LEVELS, Feedback

log = logging.getLogger("market_server")

_IN_THE_JOURNAL = (
    *("market_file", "market_class", "agents", "arms"),
    *("rounds", "trials", "lanes", "seed", "feedback", "out", "overwrite"),
)


@click.command(context_settings=HELP)
@click.option("--bind", required=True, metavar="ENDPOINT", help="tcp://HOST:PORT or ipc://PATH.")
@click.option(
    "--tickets",
    type=options.PATH,
    metavar="DIR",
    help="Admit only ticket holders. A ticket per seat is written here, unless it has them.",
)
@click.option("--advertise", metavar="HOST", help="The name for this machine in new tickets.")
@click.option("--insecure", is_flag=True, help="Allow binding beyond loopback without tickets.")
@options.market_options
@options.size_options
@click.option("--seed", type=int, metavar="S", help="[default: an unguessable one]")
@click.option(
    "--feedback", type=click.Choice(FEEDBACK_LEVELS), default="own", help="What agents are told."
)
@options.out_options
@click.option("--resume", type=options.PATH, metavar="DIR", help="Go on with the run saved here.")
@options.timeout_option
@click.option(
    "--join-timeout",
    type=options.SECONDS,
    metavar="SECONDS",
    help="Stop when a seat stays empty for this long.  [default: never]",
)
@options.json_option
@click.pass_context
def cli(
    context: click.Context,
    bind: str,
    tickets: Path | None,
    advertise: str | None,
    insecure: bool,
    market_file: Path | None,
    market_class: str | None,
    agents: int | None,
    arms: int | None,
    rounds: int,
    trials: int,
    lanes: int | None,
    seed: int | None,
    feedback: Feedback,
    out: Path | None,
    overwrite: bool,
    resume: Path | None,
    timeout: float,
    join_timeout: float | None,
    as_json: bool,
) -> None:
    """Serve one run of a market to agents that connect with market-agent."""
    with ExitStack() as stack:
        if resume:
            _refuse_new_settings(context)
            journal = stack.enter_context(Journal.open(out := resume, write=True))
            header = journal.header
        else:
            seed = secrets.randbits(128) if seed is None else seed
            settings = Settings.of(rounds, trials, seed, lanes, feedback)
            market = options.chosen_market(market_file, market_class, agents, arms, seed)
            header = Header(market, settings)
        names = header.market.agents
        listener = stack.enter_context(
            Listener(bind, len(names), tickets=tickets, insecure=insecure, advertise=advertise)
        )
        if not resume:
            if out:
                claim_folder(out, overwrite)
            journal = stack.enter_context(Journal.create(out, header))
        if tickets and listener.keys:
            for name, file in zip(names, listener.keys.seats, strict=True):
                log.info("ticket for agent %s: %s", name, tickets / file)
        run = Run(journal)
        log.info("listening on %s, waiting for agents %s", listener.endpoint, ", ".join(names))
        service = Service(run, listener)
        try:
            with progress_display("playing") as progress, stop_signals() as stop:
                service.play(timeout, join_timeout, progress, stop)
            result = result_of(run)
            if run.finished and out:
                save_result(result, out)
        finally:
            if out and not run.finished:
                again = ["--bind", bind, *["--insecure"] * insecure, "--resume", str(out)]
                again += ["--tickets", str(tickets)] if tickets else []
                log.info("to go on: market-server %s", shlex.join(again))
        if result.rounds_played:
            show_result(result, as_json)
        if not run.finished:
            raise click.Abort
        service.dismiss()


def _refuse_new_settings(context: click.Context) -> None:
    for option in context.command.params:
        given = context.get_parameter_source(option.name or "") is ParameterSource.COMMANDLINE
        if given and option.name in _IN_THE_JOURNAL:
            raise InputError(
                f"--resume goes on with the saved settings: leave out {option.opts[0]}"
            )


def main() -> None:
    execute(cli, "market-server")


if __name__ == "__main__":
    main()
