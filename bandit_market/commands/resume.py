"""`bandit-market resume`"""

from functools import partial
from pathlib import Path
from typing import Any

import click

from bandit_market.commands import _playing
from bandit_market.launch import start
from market_server.cli import options


@click.command("resume")
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option("--policy", metavar="P", help="Stands in for the saved one, if that has moved.")
@options.json_option
@_playing.in_process_option
@options.timeout_option
@_playing.restarts_option
def command(folder: Path, as_json: bool, **settings: Any) -> None:
    """Finish a run that was stopped, from its journal.

    This executes the policies that the journal names, so resume only folders that you trust.
    """
    _playing.play_and_show(partial(start.resume, folder, **settings), folder, as_json)
