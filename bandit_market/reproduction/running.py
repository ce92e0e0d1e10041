"""Playing the paper's experiments, then drawing and judging them."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from bandit_market.reproduction.experiments import FULL, GAMMAS, Experiment, Scale, experiments
from bandit_market.reproduction.verdicts import Verdict, contenders, judge
from bandit_market.runs import Progress
from bandit_market.studies.result import StudyResult
from bandit_market.studies.running import run_cells
from bandit_market.studies.workers import hire
from market_server.folder import write_atomically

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
            cells, workers, folder, overwrite=overwrite, foretell=foretell, progress=progress
        )
    reproduction = Reproduction(scale, study, judge(planned, study))
    text = json.dumps(reproduction.as_dict(), indent=2, ensure_ascii=False)
    write_atomically(folder / VERDICTS, text.encode())
    (folder / FIGURES).mkdir(exist_ok=True)
    for experiment in planned:
        _draw(experiment, study, folder / FIGURES)
    return reproduction


def _draw(experiment: Experiment, study: StudyResult, folder: Path) -> None:
    """Always its first market: choosing one by its looks would be tuning."""
    from market_server.figure import draw_regret, save_figure  # matplotlib is slow to load

    market = next(iter(experiment.markets))
    shown = [r for gamma in GAMMAS for r in contenders(experiment, study, market, gamma).values()]
    results = [result for result in study.results[market].values() if result in shown]
    # The paper has collision figures only at 5×6.
    for measure in ("regret",) if experiment.large else ("regret", "collision_regret"):
        path = folder / f"{experiment.name}-{measure.replace('_', '-')}.png"
        save_figure(draw_regret(results, measure, market), path)
