"""Playing the experiments of Basu et al. (2021), then drawing and judging them."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from bandit_market.analysis.study_result import StudyResult
from bandit_market.reproduction.claims import (
    CA,
    CENTRAL,
    D3,
    D4,
    ETC,
    Verdict,
    best_settings,
    judge,
)
from bandit_market.reproduction.experiments import FULL, GAMMAS, Experiment, Scale, experiments
from bandit_market.studies.executors import open_executor
from bandit_market.studies.options import StudyOptions
from bandit_market.studies.run import run_cells
from market_server.cli.terminal import Progress
from market_server.results.folder import expendable, write_atomically

FORMAT = 1
VERDICTS, FIGURES = "verdicts.json", "paper-figures"


@dataclass(frozen=True, kw_only=True)
class Reproduction:
    """What `reproduce` found.

    Attributes:
        scale: How much was played.
        study: Every policy's result on every market.
        verdicts: One for each claim, size of market and γ of the baselines.
    """

    scale: Scale
    study: StudyResult
    verdicts: list[Verdict]

    def as_dict(self) -> dict[str, Any]:
        """Give the verdicts as plain data.

        Returns:
            What `reproduce --json` prints: the `format`, the `scale` and the `verdicts`.
        """
        verdicts = [verdict.as_dict() for verdict in self.verdicts]
        return {"format": FORMAT, "scale": asdict(self.scale), "verdicts": verdicts}


def reproduce(
    out: str | Path,
    scale: Scale = FULL,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    in_process: bool = False,
    pack: bool = True,
    overwrite: bool = False,
    foretell: bool = True,
    progress: Progress | None = None,
) -> Reproduction:
    """Play the experiments of Basu et al. (2021) as one study, and judge their claims.

    Args:
        out: The folder for the results, the verdicts and the figures. Finished cells are kept, so
            the same call goes on after an interruption.
        scale: How much to play. The default takes hours on a laptop.
        jobs: The cores to use. By default, all.
        scheduler: The address of a Dask scheduler, whose workers then play.
        in_process: Play each run in one process. It is faster, and has no isolation.
        pack: Play similar cells in one run. It changes only the speed.
        overwrite: Play again the kept cells whose settings have changed.
        foretell: First log how long it will take.
        progress: Called now and then with the share that is done, from 0 to 1.

    Returns:
        The verdicts, and the study that they come from.

    Raises:
        InputError: The folder holds other results.
        RunError: A run failed, or a file could not be written.

    Example:
        ```python
        small = bm.Scale(rounds=3000, trials=20, markets=3, large_markets=0)
        for verdict in bm.reproduce("first", small, in_process=True).verdicts:
            print(verdict.claim, verdict.word)
        ```
    """
    options = StudyOptions.of(locals())
    folder, planned = Path(out), experiments(scale)
    cells = [cell for experiment in planned for cell in experiment.cells()]
    with open_executor(options) as executor:
        study = run_cells(cells, executor, options, with_forecast=foretell, progress=progress)
    reproduction = Reproduction(scale=scale, study=study, verdicts=judge(planned, study))
    text = json.dumps(reproduction.as_dict(), indent=2, ensure_ascii=False)
    write_atomically(folder / VERDICTS, text.encode())
    (folder / FIGURES).mkdir(exist_ok=True)
    for experiment in planned:
        with expendable(folder / FIGURES / experiment.name):
            _draw(experiment, study, folder / FIGURES)
    return reproduction


def _draw(experiment: Experiment, study: StudyResult, folder: Path) -> None:
    """Always its first market: choosing one by its looks would be tuning."""
    from market_server.results.figure import (  # matplotlib is slow to load
        draw_rows,
        save_figure,
    )

    market = next(iter(experiment.markets))
    usual, wide = (best_settings(experiment, study, market, gamma) for gamma in GAMMAS)
    # phased-etc goes last, so that the others have the same colours in every figure.
    results = [usual[D4], usual[CA], wide[CA], usual[CENTRAL], wide[CENTRAL]]
    if ETC in usual:
        results.append(usual[ETC])
    figures = {"regret": draw_rows(results, "regret", market=market)}
    if not experiment.large:  # as in Basu et al.
        figures["collision-regret"] = draw_rows(results, "collision_regret", market=market)
    if D3 in usual:  # apart, since its linear regret would flatten all the others
        figures[f"{D3}-regret"] = draw_rows([usual[D4], usual[D3]], "regret", market=market)
    for name, figure in figures.items():
        save_figure(figure, folder / f"{experiment.name}-{name}.png")
