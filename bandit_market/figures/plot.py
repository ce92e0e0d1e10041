"""Redrawing saved results."""

import logging
from collections.abc import Sequence
from pathlib import Path

from agent_client.runtime.loader import load_policy
from bandit_market.bounds import Floats, NoBound, ucb_d4_terms
from bandit_market.studies.result import StudyResult
from bandit_market.studies.result_files import holds_study, load_study
from bandit_market.studies.store import file_name
from market_server.results.folder import write_atomically
from market_server.results.result import Result
from market_server.results.result_files import load_result
from protocol.errors import InputError

log = logging.getLogger(__name__)

FORMATS = ("png", "pdf", "svg")
FIGURES = "figures"


def plot(
    folder: str | Path,
    output: str | Path | None = None,
    *,
    format: str | None = None,
    collisions: bool = False,
    bound: bool = False,
    market: str | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Draw the run, comparison or study in a folder, and return the files written.

    They go to its `figures` folder: one per market, and for several an overview. `output` takes
    just one: the `market` named, or else the overview. `collisions` shows collision regret, and
    `bound` adds the terms of the ucb-d4 theorem.
    """
    from bandit_market.studies.figure import draw_study  # matplotlib is slow to load
    from market_server.results.figure import draw_regret, render

    folder = Path(folder)
    format = figure_format(format, output)
    study = load_study(folder) if holds_study(folder) else _as_study(load_result(folder))
    measure = "collision_regret" if collisions else "regret"
    stem = measure.replace("_", "-") + "-bound" * bound
    several = len(study.results) > 1
    if market is not None and market not in study.results:
        raise InputError(f"there is no market {market!r}; it has {', '.join(study.results):.200}")
    overview = several and market is None
    if overview and output and bound:
        raise InputError("a bound belongs to one market: name it with --market")

    images = {stem: render(draw_study(study, measure), format)} if overview and not bound else {}
    for name in [market] if market else [] if overview and output else study.results:
        results = list(study.results[name].values())
        try:
            terms = _bound_terms(results, collisions) if bound else {}
        except NoBound as error:
            if not overview:
                raise InputError(f"the ucb-d4 theorem does not apply: {error}") from None
            log.warning("left out %s, where the ucb-d4 theorem does not apply: %s", name, error)
            continue
        figure = draw_regret(results, measure, name if several else None, terms)
        images[f"{file_name(name)}-{stem}" if several else stem] = render(figure, format)
    if not images:
        raise InputError("the ucb-d4 theorem applies to none of these markets")
    paths = [Path(output or folder / FIGURES / f"{name}.{format}") for name in images]
    _write(dict(zip(paths, images.values(), strict=True)), overwrite)
    return paths


def figure_format(chosen: str | None, output: str | Path | None) -> str:
    format = Path(output).suffix[1:].lower() if output else chosen or "png"
    if format not in FORMATS:
        raise InputError(f"a figure is .png, .pdf or .svg, not {str(output or format)!r}")
    if chosen not in (None, format):
        raise InputError(f"--format {chosen} does not fit the name {output}")
    return format


def _as_study(result: Result) -> StudyResult:
    return StudyResult({"market": {"": result}}, {})


def _bound_terms(results: Sequence[Result], collisions: bool) -> dict[str, Floats]:
    """At the γ of the first ucb-d4 among the results, or else at its default."""
    specs = (spec for result in results for spec in result.policies.values())
    spec = next((spec for spec in specs if spec.partition(":")[0] == "ucb-d4"), "ucb-d4")
    gamma = load_policy(spec).arguments.get("gamma", 2)
    terms = ucb_d4_terms(results[0].market, results[0].checkpoints, gamma)
    named = {} if collisions else {"sub-optimal match": terms.suboptimal}
    named |= {"collision": terms.collision, "communication": terms.communication}
    return {f"ucb-d4 bound at γ = {gamma:g}: {name} term": term for name, term in named.items()}


def _write(images: dict[Path, bytes], overwrite: bool) -> None:
    """Drawing the same figure again replaces nothing."""
    for path, image in images.items():
        if path.is_dir() or (path.exists() and not overwrite and path.read_bytes() != image):
            raise InputError(f"{path} already exists: choose another name with -o, or --overwrite")
    for path, image in images.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, image)
