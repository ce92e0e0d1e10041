"""`bandit-market table`"""

import json
from pathlib import Path
from typing import Any

import click

from bandit_market.studies.export import table
from market_server.cli import options
from market_server.cli.terminal import show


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
    "-o",
    "--output",
    type=options.PATH,
    metavar="FILE",
    help="Write it to a .tex, .md or .html file.  [default: print it]",
)
@click.option("--overwrite", is_flag=True, help="Replace a file that differs.")
@options.json_option
def command(folder: Path, output: Path | None, as_json: bool, **settings: Any) -> None:
    """Show the table of a saved run, comparison or study, or write it as LaTeX or Markdown.

    DIR is the folder that was given as --out.

    \b
    Example:
      bandit-market table both --measure worst_regret --measure unstable_rounds -o table.tex
    """
    made = table(folder, output, **settings)
    if as_json:
        parts = {
            key: getattr(made, key) for key in ("title", "headings", "rows", "footer", "notes")
        }
        print(json.dumps(parts | {"file": output and str(output)}, indent=2))
    elif output:
        print(output)
    else:
        show(made)
