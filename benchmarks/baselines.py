"""`make baselines`: play the built-in policies on the benchmark's suite, and store their scores.

Each plays at its defaults, and at the setting that `make tuning` chose.
It also writes the leaderboard of docs/benchmark.md. `git diff` then shows whatever has changed.
"""

import argparse
import logging
import re
from dataclasses import replace
from pathlib import Path

from agent_client.runtime.loader import BUILT_IN
from bandit_market.leaderboard import stored
from bandit_market.leaderboard.board import Board, Score
from bandit_market.leaderboard.suite import FULL, QUICK, Size, plan_built_in
from bandit_market.leaderboard.tables import leaderboard_table
from bandit_market.studies.executors import open_executor
from bandit_market.studies.options import StudyOptions
from bandit_market.studies.run import run_cells
from benchmarks.tuning import chosen
from market_server.cli.terminal import progress_display

PAGE = Path(__file__).parents[1] / "docs" / "benchmark.md"
MARKER = "<!-- mean -->\n"


def stored_policies(size: Size) -> list[str]:
    return [*BUILT_IN, *chosen(size)]


def play(size: Size, only: list[str] | None, keep: Path | None) -> Board:
    """Every stored policy's scores. With `only`, other policies keep the scores they have."""
    board, cells = Board(size), []
    before = stored.load_baselines(size) if only else Board(size)
    for text in stored_policies(size):
        planned = plan_built_in(text, size)
        for scenario, reason in planned.left_out.items():
            board.enter(scenario, text, reason)
        if text not in BUILT_IN:
            board.tuned.add(text)
        for cell in planned.cells:
            score = before.scores[cell.market_name].get(text)
            if score and only and text.partition(":")[0] not in only:
                board.enter(cell.market_name, text, score)
            else:
                cells.append(cell)
    out = keep and keep / size.name
    options = StudyOptions.of({"out": out, "figure": False, "in_process": True})
    with open_executor(options) as executor, progress_display(size.name) as progress:
        study = run_cells(cells, executor, options, progress=progress)
    for scenario, results in study.results.items():
        for name, result in results.items():
            board.enter(scenario, name, Score.of(result))
    return board


def with_leaderboard(page: str, board: Board) -> str:
    """The page, with a new table after its marker. There is room for the tuned policies' text."""
    table = replace(leaderboard_table(replace(board, tuned=set())), title=(), notes=())
    return re.sub(rf"{MARKER}(?:\|.*\n)*", lambda _: MARKER + table.to_markdown(), page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--policy", choices=BUILT_IN, action="append", help="only it, and new rows; repeatable"
    )
    parser.add_argument("--keep", type=Path, help="a folder for finished cells, to go on from")
    options = parser.parse_args()
    logging.basicConfig(format="%(message)s", level=logging.INFO)

    quick, full = (play(size, options.policy, options.keep) for size in (QUICK, FULL))
    stored.FILE.write_text(stored.as_text([full, quick]))
    PAGE.write_text(with_leaderboard(PAGE.read_text(), full))


if __name__ == "__main__":
    main()
