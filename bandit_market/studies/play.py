"""Playing a study, from a file or a list of policies: those of its cells that are not yet kept."""

import logging
from collections.abc import Sequence
from contextlib import closing, nullcontext
from pathlib import Path

from bandit_market.launch.start import Progress, as_market
from bandit_market.studies.cells import Cell, grid, play
from bandit_market.studies.forecast import forecast, in_words
from bandit_market.studies.result import Comparison, StudyResult
from bandit_market.studies.result_files import save_study
from bandit_market.studies.store import Store, open_store
from bandit_market.studies.study_file import read_study
from bandit_market.studies.workers.hire import Workers, hire
from market_server.markets.market import Market
from market_server.play.settings import ROUNDS, TRIALS
from market_server.results.folder import ADVICE, FIGURE, SUMMARY
from market_server.results.result import Result
from protocol.errors import InputError

log = logging.getLogger(__name__)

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
    fresh_markets: bool = False,
    arm_policy: str = "known",
    out: str | Path | None = None,
    overwrite: bool = False,
    figure: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    in_process: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Play each policy on the same sample paths, at the feedback level that it needs.

    Each result is the one that `run` gives. The arguments are those of `run` and `study`.
    """
    market = as_market(market, seed)
    cells = grid(
        {COMPARED: market},
        policies,
        rounds=rounds,
        trials=trials,
        seed=seed,
        lanes=lanes,
        fresh_markets=fresh_markets,
        arm_policy=arm_policy,
    )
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
    return Comparison(played.results[COMPARED])


def run_cells(
    cells: Sequence[Cell],
    workers: Workers,
    out: Path | None,
    *,
    overwrite: bool = False,
    afresh: bool = False,
    foretell: bool = False,
    figure: bool = True,
    progress: Progress | None = None,
) -> StudyResult:
    """`overwrite` plays again the kept cells that no longer fit, and `afresh` all of them.

    `foretell` first logs how long it will take.
    """
    with open_store(out, overwrite) if out else nullcontext() as store:
        done = _kept(cells, store, overwrite) if store and not afresh else {}
        todo = [cell for cell in cells if cell not in done]
        if done:
            log.info("%d of %d cells are kept from before", len(done), len(cells))
        if foretell and todo:
            log.info("measuring how long %d cells will take, %d at once", len(todo), workers.count)
            log.info("this will take about %s", in_words(forecast(todo, workers)))
        with closing(workers.map(play, todo, progress or (lambda share: None))) as finished:
            for cell, result in finished:
                done[cell] = result
                if store:
                    store.keep(cell, result)
        study = StudyResult({}, {cell.policy: cell.parameters for cell in cells})
        for cell in cells:
            study.results.setdefault(cell.market_name, {})[cell.policy] = done[cell]
        if out and store:
            (out / FIGURE).unlink(missing_ok=True)
            if figure:
                _draw(study, out / FIGURE)
            save_study(study, out, {(c.market_name, c.policy): store.place(c) for c in cells})
        return study


def _draw(study: StudyResult, path: Path) -> None:
    from bandit_market.studies.figure import draw_study  # matplotlib is slow to load
    from market_server.results.figure import save_figure

    save_figure(draw_study(study), path)


def _kept(cells: Sequence[Cell], store: Store, overwrite: bool) -> dict[Cell, Result]:
    kept = {}
    for cell in cells:
        try:
            if result := store.kept(cell):
                kept[cell] = result
        except InputError as error:
            if not overwrite:
                raise InputError(f"{error}: {ADVICE}") from None
    return kept
