"""`bandit-market policies` and `check`"""

import json
from dataclasses import asdict
from typing import Any

import click

from bandit_market.compliance import checks
from bandit_market.launch.policy_spec import DEFAULT_POLICY, policies
from market_server.cli import options
from market_server.cli.terminal import print_table
from protocol.errors import InputError
from protocol.messages import Need

MEANINGS: dict[Need, str] = {
    "one-seat": "every arm has one seat",
    "no-refusals": "no agent or arm refuses another",
    "enough-arms": "there are at least as many arms as agents",
    "known-arms": "the arms know their preferences",
    "no-ties": "no agent or arm likes two others equally",
    "unit-means": "the means lie in [0, 1], unless the policy is given a sigma",
}


@click.command("policies")
@options.json_option
def policies_command(as_json: bool) -> None:
    """List the policies, with what each is told, the markets that it plays, and its parameters."""
    found = policies()
    if as_json:
        listed = {name: asdict(info) for name, info in found.items()}
        click.echo(json.dumps({"policies": listed}, indent=2, default=repr))
        return
    rows = []
    for name, info in found.items():
        settings = (key if v is None else f"{key}={v}" for key, v in info.parameters.items())
        told = f"{info.feedback}\nhorizon" if info.knows_horizon else info.feedback
        markets = "\n".join(info.needs) or "any"
        rows.append((name, told, markets, "\n".join(settings), info.summary))
    print_table(("policy", "feedback", "markets", "parameters", "what it does"), rows)
    for need, meaning in MEANINGS.items():
        if any(need in info.needs for info in found.values()):
            click.echo(f"{need}: only where {meaning}")
    click.echo("horizon: it is also told a number of rounds, and T stands for the run's")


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
    "--rounds",
    type=options.WHOLE,
    default=checks.ROUNDS,
    metavar="T",
    help="Rounds in each short batch. The long run has 50 times as many, up to 10,000.",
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
def check_command(
    policy: str | None, program: tuple[str, ...], as_json: bool, **settings: Any
) -> int:
    """Test an agent or a platform, as a black box, against the rules of the protocol.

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
