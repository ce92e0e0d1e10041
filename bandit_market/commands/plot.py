"""`bandit-market plot`"""

import json
import re
from pathlib import Path
from typing import Any

import click

from bandit_market.figures.plot import FORMATS, plot
from bandit_market.figures.request import AVERAGES, LOGS
from market_server.cli import options
from market_server.cli.values import PATH, WHOLE, Word
from market_server.play.measures import MEASURES
from protocol.errors import InputError

# The policy in `ca-ucb:lambda=0.1=CA (λ=0.1)` ends after its last parameter.
_LABEL = re.compile(r"([^=]*:\w+=[^,=]*(?:,\w+=[^,=]*)*|[^=]+)=(.*)", re.DOTALL)
_WHERE = re.compile(r"([^=]+)=(.*)")


@click.command("plot")
@click.argument("folder", type=PATH, metavar="DIR")
@click.option("--measure", metavar="KEY", help=f"One panel of: {', '.join(MEASURES)}.")
@click.option(
    "--against", metavar="KEY", help="Its last value against gap, agents or anything else swept."
)
@click.option("--record", metavar="NAME", help="What the policies recorded under this name.")
@click.option("--panels", is_flag=True, help="A panel per agent, as when no measure is named.")
@click.option("--collisions", is_flag=True, help="Show collision regret.")
@click.option("--bound", is_flag=True, help="Add the terms of the ucb-d4 theorem.")
@click.option(
    "--where",
    multiple=True,
    metavar="KEY=VALUE",
    help="Only these, as in gap=0.1 or policy=ca-ucb. Repeatable.",
)
@click.option("--market", metavar="NAME", help="Only this market of a study.")
@click.option("--agent", metavar="NAME", help="Only this agent.")
@click.option("--trial", type=WHOLE, metavar="M", help="Only this trial, from 1.")
@click.option(
    "--average",
    type=Word(AVERAGES),
    default="mean",
    help="The mean has a standard-error band, and the median its quartiles.",
)
@click.option("--label", multiple=True, metavar="POLICY=TEXT", help="Rename it. Repeatable.")
@click.option("--title", metavar="TEXT", help="In place of the settings; '' for none.")
@click.option("--log", type=Word(LOGS), help="Make these axes logarithmic.")
@click.option("--width", metavar="column|page|INCHES", help="As printed: 3.25 or 6.75 inches.")
@click.option("--font-size", metavar="POINTS", help="As printed.  [default: 8, or 10 if wider]")
@click.option("--format", type=Word(FORMATS), help="Of the files.  [default: png, or as -o ends]")
@click.option(
    "-o",
    "--output",
    type=PATH,
    metavar="FILE",
    help="One figure, here.  [default: all, in DIR/figures]",
)
@click.option("--overwrite", is_flag=True, help="Replace figures that differ.")
@options.json_option
def command(
    folder: Path, as_json: bool, where: tuple[str, ...], label: tuple[str, ...], **settings: Any
) -> None:
    """Draw a saved run, comparison or study.

    DIR is the folder that was given as --out.
    """
    chosen: dict[str, list[str]] = {}
    for key, value in _pairs(where, _WHERE, "--where takes KEY=VALUE"):
        chosen.setdefault(key, []).append(value)
    labels = dict(_pairs(label, _LABEL, "--label takes POLICY=TEXT"))
    files = [str(path) for path in plot(folder, where=chosen, labels=labels, **settings)]
    print(json.dumps({"figures": files}, indent=2) if as_json else "\n".join(files))


def _pairs(texts: tuple[str, ...], form: re.Pattern[str], rule: str) -> list[tuple[str, str]]:
    pairs = []
    for text in texts:
        if not (found := form.fullmatch(text)):
            raise InputError(f"{rule}, not {text!r}")
        pairs.append((found[1].strip(), found[2].strip()))
    return pairs
