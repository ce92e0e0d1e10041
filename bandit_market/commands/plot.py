"""`bandit-market plot`"""

import json
from pathlib import Path
from typing import Any

import click

from bandit_market.figures.plot import FORMATS, plot
from market_server.cli import options


@click.command("plot")
@click.argument("folder", type=options.PATH, metavar="DIR")
@click.option(
    "--format",
    type=click.Choice(FORMATS, False),
    help="Of the files.  [default: png, or as -o ends]",
)
@click.option("--collisions", is_flag=True, help="Show collision regret.")
@click.option("--bound", is_flag=True, help="Add the terms of the ucb-d4 theorem.")
@click.option("--market", metavar="NAME", help="Only this market of a study.")
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    metavar="FILE",
    help="One figure, here.  [default: all, in DIR/figures]",
)
@click.option("--overwrite", is_flag=True, help="Replace figures that differ.")
@options.json_option
def command(folder: Path, as_json: bool, **settings: Any) -> None:
    """Redraw a saved run, comparison or study.

    DIR is the folder that was given as --out.
    """
    files = [str(path) for path in plot(folder, **settings)]
    print(json.dumps({"figures": files}, indent=2) if as_json else "\n".join(files))
