"""The `market-agent` command."""

import gc
import os
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import click

from agent_client.runtime.client import Client
from agent_client.runtime.connection import play
from agent_client.runtime.exits import execute
from agent_client.runtime.loader import load_policy, pin_policy
from agent_client.runtime.notes import taking_notes
from protocol.tickets import Ticket
from protocol.usercode.code import UserCode
from protocol.usercode.diverted_writes import divert_writes_in_a_replay
from protocol.usercode.naming import at_home, read_horizon, split_label


@click.command(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.option(
    "--connect",
    metavar="ENDPOINT",
    envvar="MARKET_ENDPOINT",
    show_envvar=True,
    help="The server: tcp://HOST:PORT or ipc://PATH. A ticket already names it.",
)
@click.option(
    "--ticket",
    type=click.Path(path_type=Path),
    metavar="FILE",
    envvar="MARKET_TICKET",
    show_envvar=True,
    help="A ticket that market-server wrote; the same as TICKET.",
)
@click.argument("ticket_file", type=click.Path(path_type=Path), required=False, metavar="[TICKET]")
@click.option(
    "--policy",
    default="ucb-d4",
    metavar="P",
    help="NAME, NAME:key=value,... or file.py:function. LABEL=P names it.",
)
@click.option("--code", type=click.Path(path_type=Path), hidden=True)  # as the launcher pinned it
@click.option("--notes", type=click.Path(path_type=Path), hidden=True)  # for the launcher to read
@click.option(
    "--patience",
    type=click.FloatRange(0.1),
    default=60.0,
    metavar="SECONDS",
    envvar="MARKET_PATIENCE",
    show_envvar=True,
    help="Give up after this long without a word from the server.",
)
@click.option(
    "--horizon",
    metavar="T",
    help="The run's rounds, for a policy that asks for them. The server never tells them.",
)
@click.option("--holds/--no-holds", default=True, help="Let one message cover many rounds.")
def cli(
    connect: str | None,
    ticket: Path | None,
    ticket_file: Path | None,
    policy: str,
    code: Path | None,
    notes: Path | None,
    patience: float,
    horizon: str | None,
    holds: bool,
) -> None:
    """Play one agent in a market that market-server serves.

    \b
    Examples:
      market-agent --connect tcp://127.0.0.1:5555 --policy thompson-da
      market-agent 52087569.ticket --policy my_policy.py:explore
    """
    path = ticket_file or ticket
    keys = Ticket.load(Path(at_home(str(path)))) if path else None
    endpoint = connect or (keys.endpoint if keys else None)
    if not endpoint:
        raise click.UsageError("give a ticket, --connect ENDPOINT, or set MARKET_ENDPOINT")
    if endpoint.startswith("ipc://~"):
        endpoint = "ipc://" + at_home(endpoint.removeprefix("ipc://"))
    if code:
        loaded = load_policy(UserCode.stored(policy, code.read_bytes()))
    else:
        label, text = split_label(policy)
        loaded = pin_policy(text)[1]
        loaded = replace(loaded, label=label or loaded.label)
    if loaded.imports:
        loaded.imports.__enter__()  # for good: the policy's exit handlers need them too
    client = Client(
        loaded if horizon is None else loaded.told(read_horizon(horizon)),
        claim=os.environ.get("MARKET_CLAIM"),
        holds=holds,
    )
    with taking_notes(notes) if notes else nullcontext():
        play(client, endpoint, keys, patience)


def main() -> None:
    gc.freeze()  # or exiting would search all that was imported for garbage
    divert_writes_in_a_replay()
    execute(cli)


if __name__ == "__main__":
    main()
