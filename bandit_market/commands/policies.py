"""`bandit-market policies`"""

import json
from dataclasses import asdict

import click

from bandit_market.launch.catalogue import policies
from market_server.cli import options
from market_server.cli.terminal import print_table


@click.command("policies")
@options.json_option
def command(as_json: bool) -> None:
    """List the policies, with their feedback levels and parameters."""
    found = policies()
    if as_json:
        listed = {name: asdict(info) for name, info in found.items()}
        click.echo(json.dumps({"policies": listed}, indent=2, default=repr))
        return
    rows = []
    for name, info in found.items():
        settings = (key if v is None else f"{key}={v}" for key, v in info.parameters.items())
        rows.append((name, info.feedback, "\n".join(settings), info.summary))
    print_table(("policy", "feedback", "parameters", "what it does"), rows)
