"""A result in the terminal."""

import json

from market_server.cli.terminal import show
from market_server.results.result import Result
from market_server.results.result_files import summary_of
from market_server.results.run_table import run_table


def show_result(result: Result, as_json: bool) -> None:
    if as_json:
        print(json.dumps(summary_of(result), indent=2))
        return
    show(run_table(result))
    print(f"digest   {result.digest}", flush=True)
