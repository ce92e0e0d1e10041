"""Playing a study, from a file or a list of policies: those of its cells that are not yet kept."""

import logging
from collections.abc import Iterable, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass
from pathlib import Path

from bandit_market.analysis.study_files import save_study
from bandit_market.analysis.study_result import Comparison, StudyResult
from bandit_market.launch.run import Progress, as_market
from bandit_market.studies.cells import Cell, Policies, Scenario, grid
from bandit_market.studies.executors import Workers, hire
from bandit_market.studies.forecast import forecast, in_words
from bandit_market.studies.packs import Pack, play
from bandit_market.studies.spec import read_study
from bandit_market.studies.store import Store, open_store
from market_server.cli.terminal import notebook_progress
from market_server.markets.market import Market
from market_server.play.settings import ROUNDS, TRIALS
from market_server.results.folder import ADVICE, FIGURE, SUMMARY, expendable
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
    pack: bool = True,
    journals: bool = False,
    overwrite: bool = False,
    figure: bool = True,
    progress: Progress | None = None,
) -> StudyResult:
    """Play a study file's cells, but for those that `out` has kept.

    They go to `jobs` local cores, by default all, or to the workers of the Dask `scheduler`. Cells
    that are alike share one run, unless `pack` is false or `journals` are to be kept. A kept cell
    whose settings have changed is refused, or with `overwrite` played again.
    """
    cells = read_study(Path(file))
    keeping = Keeping(None if out is None else Path(out), overwrite, journals, figure)
    with hire(jobs, scheduler, in_process) as workers:
        return run_cells(cells, workers, keeping, pack=pack, progress=progress)


def compare(
    market: Market | str | Path | None,
    policies: Policies,
    *,
    rounds: int = ROUNDS,
    trials: int = TRIALS,
    seed: int = 0,
    lanes: int | None = None,
    fresh_markets: bool = False,
    arm_policy: str = "known",
    out: str | Path | None = None,
    journals: bool = False,
    overwrite: bool = False,
    figure: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    in_process: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Play each policy on the same sample paths, at the feedback level that it needs.

    `policies` is a list, or {label: policy}. Each result is the one that `run` gives. The other
    arguments are those of `run` and `study`.
    """
    scenario = Scenario(as_market(market, seed), fresh_markets, arm_policy)
    cells = grid(
        {COMPARED: scenario}, policies, rounds=rounds, trials=trials, seed=seed, lanes=lanes
    )
    keeping = Keeping(None if out is None else Path(out), overwrite, journals, figure, overwrite)
    if keeping.out and (keeping.out / SUMMARY).exists() and not overwrite:
        raise InputError(f"{keeping.out} already holds {SUMMARY}: {ADVICE}")
    with hire(jobs, scheduler, in_process) as workers:
        return Comparison(run_cells(cells, workers, keeping, progress=progress).results[COMPARED])


@dataclass(frozen=True)
class Keeping:
    """What a study leaves in its folder, and what it takes from there."""

    out: Path | None
    overwrite: bool = False  # play again the kept cells that no longer fit
    journals: bool = False
    figure: bool = True
    afresh: bool = False  # play all of them again

    def __post_init__(self) -> None:
        if self.journals and not self.out:
            raise InputError("journals are kept in the results' folder: give --out DIR")


def run_cells(
    cells: Sequence[Cell],
    workers: Workers,
    keeping: Keeping,
    *,
    pack: bool = True,
    foretell: bool = False,
    progress: Progress | None = None,
) -> StudyResult:
    """`foretell` first logs how long it will take."""
    out = keeping.out
    _warn(warning for cell in cells for warning in cell.warnings)
    with open_store(out, keeping.overwrite) if out else nullcontext() as store:
        done = _kept(cells, store, keeping) if store and not keeping.afresh else {}
        todo = [cell for cell in cells if cell not in done]
        if pack and not keeping.journals:
            packs = workers.pack(todo)
        else:
            packs = [Pack((cell,), keeping.journals) for cell in todo]
        if foretell and todo:
            log.info("measuring how long %d cells will take", len(todo))
            wait = in_words(forecast(packs, workers))
            log.info("this will take about %s, or far less for a policy that holds", wait)
        with (
            notebook_progress(progress) as report,
            closing(workers.map(play, packs, report)) as finished,
        ):
            for played, (results, journal) in finished:
                for cell, result in zip(played.cells, results, strict=True):
                    result = cell.named(result)
                    done[cell] = store.keep(cell, result, journal) if store else result
                results.clear()  # or their trials' curves would stay while the next pack plays
        study = StudyResult({}, {cell.policy: cell.parameters for cell in cells})
        for cell in cells:
            study.results.setdefault(cell.market_name, {})[cell.policy] = done[cell]
        _warn(warning for result in done.values() for warning in result.warnings)
        if out and store:
            (out / FIGURE).unlink(missing_ok=True)
            save_study(study, out, {(c.market_name, c.policy): store.place(c) for c in cells})
            if keeping.figure:
                _draw(study, out / FIGURE)
        return study


def _warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        log.warning(warning)


def _draw(study: StudyResult, path: Path) -> None:
    with expendable(path):
        from bandit_market.analysis.figures import draw_study  # matplotlib is slow to load
        from market_server.results.figure import save_figure

        save_figure(draw_study(study), path)


def _kept(cells: Sequence[Cell], store: Store, keeping: Keeping) -> dict[Cell, Result]:
    kept = {}
    for cell in cells:
        try:
            if (result := store.kept(cell)) and (store.has_journal(cell) or not keeping.journals):
                kept[cell] = result
        except InputError as error:
            if not keeping.overwrite:
                raise InputError(f"{error}: {ADVICE}") from None
    older = [cell for cell, result in kept.items() if result.measures["regret"].se is None]
    if keeping.overwrite:
        kept = {cell: result for cell, result in kept.items() if cell not in older}
    elif older:
        log.info("%d kept cells have only two measures; --overwrite plays them again", len(older))
    if kept:
        log.info("%d of %d cells are kept from before", len(kept), len(cells))
    return kept
