"""`bandit-market timeline`"""

import logging
from pathlib import Path
from typing import Any

import click

from bandit_market.figures.plot import figure_format
from market_server.cli import options
from protocol.errors import InputError

log = logging.getLogger(__name__)


@click.command("timeline")
@click.argument("folder", type=options.PATH, metavar="DIR")
@click.option("--trial", type=options.WHOLE, default=1, metavar="M", help="Which trial, from 1.")
@click.option(
    "--from",
    "first",
    type=options.WHOLE,
    default=1,
    metavar="ROUND",
    help="The window's first round.",
)
@click.option(
    "--rounds",
    type=options.WHOLE,
    metavar="T",
    help="Its length.  [default: two communications or so]",
)
@click.option("--agent", "agents", multiple=True, metavar="NAME", help="Only these. Repeatable.")
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    metavar="FILE",
    help="A .png, .pdf or .svg file.  [default: DIR/timeline.png]",
)
@click.option("--overwrite", is_flag=True, help="Replace that file if it exists.")
def command(folder: Path, output: Path | None, overwrite: bool, **window: Any) -> None:
    """Draw who proposed where, and who was blocked, in a saved run."""
    output = output or folder / "timeline.png"
    figure_format(None, output)
    if output.exists() and not overwrite:
        raise InputError(f"{output} exists: choose another file with -o, or --overwrite")
    from bandit_market.figures.timeline import draw_timeline  # matplotlib is slow to load
    from market_server.results.drawing.figure import save_figure

    save_figure(draw_timeline(folder, **window), output)
    log.info("saved %s", output)
