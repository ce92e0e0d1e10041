"""The two ways to start a study: from a file, and from a list of policies."""

from collections.abc import Sequence
from pathlib import Path

from bandit_market.launch.start import Progress, as_market
from bandit_market.studies.cells import grid
from bandit_market.studies.play import run_cells
from bandit_market.studies.result import StudyResult
from bandit_market.studies.study_file import read_study
from bandit_market.studies.workers.hire import hire
from market_server.markets.market import Market
from market_server.play.settings import ROUNDS, TRIALS
from market_server.results.folder import ADVICE, SUMMARY
from market_server.results.result import Result
from protocol.errors import InputError

COMPARED = "market"  # what a comparison calls its one market


def study(
    file: str | Path,
    out: str | Path | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    in_process: bool = False,
    overwrite: bool = False,
    figure: bool = True,
    progress: Progress | None = None,
) -> StudyResult:
    """Play a study file's cells, but for those that `out` has kept.

    They go to `jobs` local cores, by default all, or to the workers of the Dask `scheduler`. A kept
    cell whose settings have changed is refused, or with `overwrite` played again.
    """
    cells = read_study(Path(file))
    folder = None if out is None else Path(out)
    with hire(jobs, scheduler, in_process) as workers:
        return run_cells(
            cells, workers, folder, overwrite=overwrite, figure=figure, progress=progress
        )


def compare(
    market: Market | str | Path | None,
    policies: Sequence[str],
    *,
    rounds: int = ROUNDS,
    trials: int = TRIALS,
    seed: int = 0,
    lanes: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    figure: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    in_process: bool = False,
    progress: Progress | None = None,
) -> dict[str, Result]:
    """Play each policy on the same sample paths, at the feedback level that it needs.

    Each result is the one that `run` gives. The arguments are those of `run` and `study`.
    """
    market = as_market(market, seed)
    cells = grid({COMPARED: market}, policies, rounds=rounds, trials=trials, seed=seed, lanes=lanes)
    folder = None if out is None else Path(out)
    if folder and (folder / SUMMARY).exists() and not overwrite:
        raise InputError(f"{folder} already holds {SUMMARY}: {ADVICE}")
    with hire(jobs, scheduler, in_process) as workers:
        played = run_cells(
            cells,
            workers,
            folder,
            overwrite=overwrite,
            figure=figure,
            afresh=overwrite,
            progress=progress,
        )
    return played.results[COMPARED]
