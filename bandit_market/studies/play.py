"""Playing those of a study's cells that have not been played yet."""

import logging
from collections.abc import Sequence
from contextlib import closing, nullcontext
from pathlib import Path

from bandit_market.launch.start import Progress
from bandit_market.studies.cells import Cell, play
from bandit_market.studies.forecast import forecast, in_words
from bandit_market.studies.result import StudyResult
from bandit_market.studies.result_files import save_study
from bandit_market.studies.store import Store, open_store
from bandit_market.studies.workers.hire import Workers
from market_server.results.folder import ADVICE, FIGURE
from market_server.results.result import Result
from protocol.errors import InputError

log = logging.getLogger(__name__)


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
