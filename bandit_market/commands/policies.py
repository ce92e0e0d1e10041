"""`bandit-market policies`"""

import json
from dataclasses import asdict

import click

from bandit_market.launch.catalogue import policies
from market_server.cli import options
from market_server.cli.terminal import print_table
from protocol.messages import Need

MEANINGS: dict[Need, str] = {
    "one-seat": "every arm has one seat",
    "no-refusals": "no agent or arm refuses another",
    "enough-arms": "there are at least as many arms as agents",
    "known-arms": "the arms know their preferences",
    "unit-means": "the means lie in [0, 1], unless the policy is given a sigma",
}


@click.command("policies")
@options.json_option
def command(as_json: bool) -> None:
    """List the policies, with what each is told, the markets that it plays, and its parameters."""
    found = policies()
    if as_json:
        listed = {name: asdict(info) for name, info in found.items()}
        click.echo(json.dumps({"policies": listed}, indent=2, default=repr))
        return
    rows = []
    for name, info in found.items():
        settings = (key if v is None else f"{key}={v}" for key, v in info.parameters.items())
        told = info.feedback + "\nhorizon" * info.knows_horizon
        markets = "\n".join(info.needs) or "any"
        rows.append((name, told, markets, "\n".join(settings), info.summary))
    print_table(("policy", "feedback", "markets", "parameters", "what it does"), rows)
    for need, meaning in MEANINGS.items():
        if any(need in info.needs for info in found.values()):
            click.echo(f"{need}: only where {meaning}")
    click.echo("horizon: it is also told a number of rounds, and T stands for the run's")
