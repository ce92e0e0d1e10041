"""`bandit-market study`"""

from functools import partial
from pathlib import Path
from typing import Any

import click

from bandit_market.commands import _studying
from bandit_market.studies.display import show_study
from bandit_market.studies.play import study
from market_server.cli import options


@click.command("study")
@click.argument("file", type=options.PATH)
@click.option(
    "--out",
    type=options.PATH,
    metavar="DIR",
    help="Where results are kept.  [default: NAME-results, for NAME.toml]",
)
@_studying.overwrite_option
@options.json_option
@_studying.worker_options
@_studying.pack_option
@_studying.journals_option
def command(file: Path, out: Path | None, as_json: bool, **settings: Any) -> None:
    """Play the markets × policies of a study file, or go on with them.

    Each of those runs is a cell, and is kept as it ends. FILE is TOML, in which every choice from
    the lists is played:

    \b
      format = 1
      rounds = 20000
      [[markets]]
      generate = ["spc", "alpha"]
      seed = [1, 2, 3]
      [[policies]]
      policy = "ca-ucb"
      lambda = [0.1, 0.2]
    """
    out = out or Path(f"{file.stem}-results")
    show_study(_studying.with_progress(partial(study, file, out, **settings), out), as_json)
