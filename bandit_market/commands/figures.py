"""`bandit-market plot`, `table` and `timeline`"""

import json
import logging
import re
from pathlib import Path
from typing import Any

import click

from bandit_market.analysis.export import FORMATS, figure_format, plot, table
from bandit_market.analysis.request import Request
from market_server.cli import options
from market_server.cli.options import PATH, Word
from market_server.cli.terminal import show
from protocol.errors import InputError

log = logging.getLogger(__name__)

# The policy in `ca-ucb:lambda=0.1=CA (λ=0.1)` ends after its last parameter.
_LABEL = re.compile(r"([^=]*:\w+=[^,=]*(?:,\w+=[^,=]*)*|[^=]+)=(.*)", re.DOTALL)
_WHERE = re.compile(r"([^=]+)=(.*)")


@click.command("plot")
@click.argument("folder", type=PATH, metavar="DIR")
@options.flags(Request)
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
def plot_command(
    folder: Path, as_json: bool, where: tuple[str, ...], labels: tuple[str, ...], **settings: Any
) -> None:
    """Draw a saved run, comparison or study.

    DIR is the folder that was given as --out.
    """
    names = dict(_pairs(labels, _LABEL, "--label takes POLICY=TEXT"))
    files = [str(path) for path in plot(folder, where=_choices(where), labels=names, **settings)]
    print(json.dumps({"figures": files}, indent=2) if as_json else "\n".join(files))


def _choices(where: tuple[str, ...]) -> dict[str, list[str]]:
    chosen: dict[str, list[str]] = {}
    for key, value in _pairs(where, _WHERE, "--where takes KEY=VALUE"):
        chosen.setdefault(key, []).append(value)
    return chosen


def _pairs(texts: tuple[str, ...], form: re.Pattern[str], rule: str) -> list[tuple[str, str]]:
    pairs = []
    for text in texts:
        if not (found := form.fullmatch(text)):
            raise InputError(f"{rule}, not {text!r}")
        pairs.append((found[1].strip(), found[2].strip()))
    return pairs


@click.command("table")
@click.argument("folder", type=options.PATH, metavar="DIR")
@click.option(
    "--measure",
    "measures",
    multiple=True,
    metavar="KEY",
    help="Show this, such as total_regret, in place of the usual ones. Repeatable.",
)
@click.option(
    "--over-markets", is_flag=True, help="Give each policy one row: its mean over markets."
)
@options.flags(Request, only=["where", "agent"])
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    metavar="FILE",
    help="Write it to a .tex, .md or .html file.  [default: print it]",
)
@click.option("--overwrite", is_flag=True, help="Replace a file that differs.")
@options.json_option
def table_command(
    folder: Path, output: Path | None, where: tuple[str, ...], as_json: bool, **settings: Any
) -> None:
    """Show the table of a saved run, comparison or study, or write it as LaTeX or Markdown.

    DIR is the folder that was given as --out.

    \b
    Example:
      bandit-market table both --measure worst_regret --measure unstable_rounds -o table.tex
    """
    made = table(folder, output, where=_choices(where), **settings)
    if as_json:
        parts = {
            key: getattr(made, key) for key in ("title", "headings", "rows", "footer", "notes")
        }
        print(json.dumps(parts | {"file": output and str(output)}, indent=2))
    elif output:
        print(output)
    else:
        show(made)


@click.command("timeline")
@click.argument("folder", type=options.PATH, metavar="DIR")
@click.option(
    "--trial", type=options.WHOLE, metavar="M", help="Which trial, from 1.  [default: the first]"
)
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
@click.option("--policy", metavar="P", help="Which policy of a comparison or study.")
@click.option("--market", metavar="NAME", help="Which market of a study.")
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    metavar="FILE",
    help="A .png, .pdf or .svg file.  [default: DIR/timeline.png]",
)
@click.option("--overwrite", is_flag=True, help="Replace that file if it exists.")
def timeline_command(folder: Path, output: Path | None, overwrite: bool, **window: Any) -> None:
    """Draw who proposed where, and who was blocked, in a saved run.

    DIR may also hold a comparison or a study that was played with --journals.
    """
    output = output or folder / "timeline.png"
    figure_format(None, output)
    if output.exists() and not overwrite:
        raise InputError(
            f"{output} exists: choose another file with -o, or --overwrite", options=["overwrite"]
        )
    from bandit_market.analysis.timeline import draw_timeline  # matplotlib is slow to load
    from market_server.results.figure import save_figure

    given = {name: value for name, value in window.items() if value is not None}
    save_figure(draw_timeline(folder, **given), output)
    log.info("saved %s", output)
