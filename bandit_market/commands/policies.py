"""`bandit-market policies`"""

import json
from dataclasses import asdict

import click

from bandit_market.catalogue import policies
from market_server import options


@click.command("policies")
@options.json_option
def command(as_json: bool) -> None:
    """List the policies, with their feedback levels and parameters."""
    found = policies()
    if as_json:
        listed = {name: asdict(info) for name, info in found.items()}
        click.echo(json.dumps({"policies": listed}, indent=2, default=repr))
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table("policy", "feedback", "parameters", "what it does", box=box.SIMPLE_HEAD)
    table.columns[0].no_wrap = True
    for name, info in found.items():
        settings = (key if v is None else f"{key}={v}" for key, v in info.parameters.items())
        table.add_row(name, info.feedback, " ".join(settings), info.summary)
    Console(markup=False, emoji=False, highlight=False).print(table)
