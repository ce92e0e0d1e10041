"""Playing the paper's experiments, then drawing and judging them."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from bandit_market.analysis.study_result import StudyResult
from bandit_market.launch.run import Progress
from bandit_market.reproduction.claims import CA, CENTRAL, D3, D4, ETC
from bandit_market.reproduction.experiments import FULL, GAMMAS, Experiment, Scale, experiments
from bandit_market.reproduction.verdicts import Verdict, contenders, judge
from bandit_market.studies.executors import hire
from bandit_market.studies.run import Keeping, run_cells
from market_server.results.folder import expendable, write_atomically

FORMAT = 1
VERDICTS, FIGURES = "verdicts.json", "paper-figures"


@dataclass(frozen=True)
class Reproduction:
    scale: Scale
    study: StudyResult
    verdicts: list[Verdict]

    def as_dict(self) -> dict[str, Any]:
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
    """Play the paper's experiments as one study in `out`, and judge its claims.

    `foretell` first logs how long that will take. The other arguments are those of `study`.
    """
    folder, planned = Path(out), experiments(scale)
    cells = [cell for experiment in planned for cell in experiment.cells()]
    with hire(jobs, scheduler, in_process) as workers:
        study = run_cells(
            cells,
            workers,
            Keeping(folder, overwrite),
            pack=pack,
            foretell=foretell,
            progress=progress,
        )
    reproduction = Reproduction(scale, study, judge(planned, study))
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
        draw_regret,
        save_figure,
    )

    market = next(iter(experiment.markets))
    usual, wide = (contenders(experiment, study, market, gamma) for gamma in GAMMAS)
    # phased-etc goes last, so that the others have the same colours in every figure.
    results = [usual[D4], usual[CA], wide[CA], usual[CENTRAL], wide[CENTRAL]]
    results += [usual[ETC]] if ETC in usual else []
    figures = {"regret": draw_regret(results, "regret", market)}
    if not experiment.large:  # as in the paper
        figures["collision-regret"] = draw_regret(results, "collision_regret", market)
    if D3 in usual:  # apart, since its linear regret would flatten all the others
        figures[f"{D3}-regret"] = draw_regret([usual[D4], usual[D3]], "regret", market)
    for name, figure in figures.items():
        save_figure(figure, folder / f"{experiment.name}-{name}.png")
