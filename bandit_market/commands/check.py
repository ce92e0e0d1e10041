"""`bandit-market check`"""

import json
from typing import Any

import click

from bandit_market.compliance import checks
from bandit_market.launch.lineup import DEFAULT_POLICY
from market_server.cli import options
from protocol.errors import InputError


@click.command("check")
@click.option(
    "--policy",
    metavar="P",
    help="NAME, NAME:key=value,… or file.py:function.  [default: the one followed, or ucb-d4]",
)
@click.argument("program", nargs=-1, metavar="[-- COMMAND...]")
@click.option(
    "--follows",
    metavar="P",
    help="Also audit the sub-protocols of ucb-d4, ucb-d3 or phased-etc, with any parameters.",
)
@click.option(
    "--rounds", type=options.WHOLE, default=checks.ROUNDS, metavar="T", help="Rounds in each batch."
)
@click.option(
    "--seed",
    type=options.WHOLE,
    default=0,
    metavar="S",
    help="Decides the seeds, means and rewards.",
)
@click.option(
    "--timeout",
    type=options.SECONDS,
    default=checks.TIMEOUT_SECONDS,
    metavar="SECONDS",
    help="How long the agent may take to answer, or to exit.",
)
@options.json_option
def command(policy: str | None, program: tuple[str, ...], as_json: bool, **settings: Any) -> int:
    """Test an agent, as a black box, against the rules of the protocol.

    The agent is a policy, or any COMMAND that connects to MARKET_ENDPOINT. Exits with 1 unless
    every rule passes.

    \b
    Examples:
      bandit-market check --policy my_policy.py:explore
      bandit-market check --follows ucb-d4 -- ./my-agent
    """
    if policy and program:
        raise InputError("give --policy or a command, not both")
    if program and ".py:" in program[0]:
        raise InputError(f"that is a policy, not a command: give --policy {program[0]}")
    report = checks.check(program or policy or settings["follows"] or DEFAULT_POLICY, **settings)
    click.echo(json.dumps(report.as_dict(), indent=2) if as_json else report)
    return 0 if report.passed else 1
