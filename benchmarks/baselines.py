"""`make baselines`: play the built-in policies on the benchmark's suite, and store their scores.

It also writes the leaderboard of docs/benchmark.md. `git diff` then shows whatever has changed.
"""

import argparse
import logging
import re
from dataclasses import replace
from pathlib import Path

from agent_client.runtime.loader import BUILT_IN, load_policy
from bandit_market.launch.policy_spec import PolicySpec
from bandit_market.leaderboard import stored
from bandit_market.leaderboard.board import Board, Score
from bandit_market.leaderboard.suite import FULL, QUICK, Size, plan
from bandit_market.leaderboard.tables import leaderboard_table
from bandit_market.studies.executors import open_executor
from bandit_market.studies.options import StudyOptions
from bandit_market.studies.run import run_cells
from market_server.cli.terminal import progress_display

PAGE = Path(__file__).parents[1] / "docs" / "benchmark.md"


def play(board: Board, policies: list[str], keep: Path | None) -> Board:
    """Enter these policies' scores on the board."""
    cells = []
    for name in policies:
        policy = load_policy(name)
        planned = plan(name, PolicySpec.of(name), policy.traits.feedback, policy.needs, board.size)
        cells += planned.cells
        for scenario, reason in planned.left_out.items():
            board.enter(scenario, name, reason)
    out = keep and keep / board.size.name
    options = StudyOptions.of({"out": out, "figure": False, "in_process": True})
    with open_executor(options) as executor, progress_display(board.size.name) as progress:
        study = run_cells(cells, executor, options, progress=progress)
    for scenario, results in study.results.items():
        for name, result in results.items():
            board.enter(scenario, name, Score.of(result))
    return board


def with_leaderboard(page: str, board: Board) -> str:
    """The page, with each table that follows a marker such as `<!-- mean -->` made anew."""

    def table(marked: re.Match[str]) -> str:
        made = leaderboard_table(board, "mean" if marked[1] == "mean" else "p99")
        return f"<!-- {marked[1]} -->\n{replace(made, title=(), notes=()).to_markdown()}"

    return re.sub(r"<!-- (mean|p99) -->\n(?:\|.*\n)*", table, page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", choices=BUILT_IN, action="append", help="only it; repeatable")
    parser.add_argument("--keep", type=Path, help="a folder for finished cells, to go on from")
    options = parser.parse_args()
    logging.basicConfig(format="%(message)s", level=logging.INFO)

    def played(size: Size) -> Board:
        board = stored.load_baselines(size) if options.policy else Board(size)
        return play(board, options.policy or list(BUILT_IN), options.keep)

    quick, full = played(QUICK), played(FULL)
    stored.FILE.write_text(stored.as_text([full, quick]))
    PAGE.write_text(with_leaderboard(PAGE.read_text(), full))


if __name__ == "__main__":
    main()
