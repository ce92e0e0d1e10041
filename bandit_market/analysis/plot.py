"""Drawing results: as a matplotlib figure, or as files."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bandit_market.analysis.request import Request, checked
from bandit_market.analysis.view import Shown, Source, gather
from bandit_market.bounds import NoBound
from market_server.files.values import as_path
from market_server.results.folder import write_atomically
from market_server.results.labels import file_name
from protocol.errors import InputError, RunError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

FORMATS = ("png", "pdf", "svg")
FIGURES = "figures"


def figure(
    results: Source,
    measure: str | None = None,
    *,
    against: str | None = None,
    record: str | None = None,
    panels: bool = False,
    collisions: bool = False,
    bound: bool = False,
    where: Mapping[str, Any] | None = None,
    market: str | None = None,
    agent: str | None = None,
    trial: int | None = None,
    average: str = "mean",
    labels: Mapping[str, str] | None = None,
    title: str | None = None,
    log: str | None = None,
    width: str | float | None = None,
    font_size: float | None = None,
) -> "Figure":
    """Draw a result, a comparison or dict of results, a study, or the folder of any of them.

    A `measure` gets one panel with a line per policy: by round, or its last value `against` a
    swept option or parameter. With `panels`, or with no measure, each agent gets a panel, to which
    `bound` adds the terms of the ucb-d4 theorem. `collisions` shows collision regret. `record`
    draws what the policies gave `world.record` under that name.

    `where={"gap": 0.1}`, `market`, `agent` and `trial` choose what is shown. The `average` is the
    "mean" with its standard error, or the "median" with its quartiles. `labels` renames policies.
    `log` is "x", "y" or "xy", and `width` is "column", "page" or inches.
    """
    options = dict(locals())
    del options["results"]
    request, cells = checked(**options), gather(results)
    with _drawing(cells, request):
        from bandit_market.analysis.figures import chosen, draw

        return draw(chosen(cells, request), cells, request)


def plot(
    folder: Source,
    output: str | Path | None = None,
    *,
    format: str | None = None,
    collisions: bool = False,
    bound: bool = False,
    market: str | None = None,
    overwrite: bool = False,
    **options: Any,
) -> list[Path]:
    """Save what `figure` draws, with the same options, and return the files written.

    They go to `figures`, inside the folder or else here. A study's panels take a file for each
    market and one for an overview. `output` takes just one: the `market` named, or the overview.
    """
    format = figure_format(format, output)
    request = checked(collisions=collisions, bound=bound, market=market, **options)
    cells = gather(folder)
    with _drawing(cells, request):
        from market_server.results.figure import render

        figures = _figures(cells, request, just_one=bool(output))
        images = {name: render(made, format) for name, made in figures}
    if not images:
        raise InputError("the ucb-d4 theorem applies to none of these markets")
    home = as_path(folder if isinstance(folder, str | PathLike) else "") / FIGURES
    paths = [as_path(output) if output else home / f"{name}.{format}" for name in images]
    _write(dict(zip(paths, images.values(), strict=True)), overwrite)
    return paths


def figure_format(chosen: str | None, output: str | Path | None) -> str:
    chosen = chosen and chosen.strip().lower()
    format = Path(output).suffix[1:].lower() if output else chosen or "png"
    if format not in FORMATS:
        raise InputError(f"a figure is .png, .pdf or .svg, not {str(output or format)!r}")
    if chosen not in (None, format):
        raise InputError(f"--format {chosen} does not fit the name {output}")
    return format


def _figures(
    study: list[Shown], request: Request, just_one: bool
) -> Iterator[tuple[str, "Figure"]]:
    """Each with the name of its file."""
    from bandit_market.analysis.figures import by_market, chosen, draw, draw_market

    markets = by_market(shown := chosen(study, request))
    if just_one or not request.panels or request.record or len(by_market(study)) == 1:
        yield request.stem, draw(shown, study, request)
        return
    if len(markets) == 1:
        yield f"{file_name(next(iter(markets)))}-{request.stem}", draw(shown, study, request)
        return
    if not request.bound and not request.agent:
        yield request.stem, draw(shown, study, request)
    for name, cells in markets.items():
        try:
            yield f"{file_name(name)}-{request.stem}", draw_market(cells, study, request)
        except NoBound as error:
            log.warning("left out %s, where the ucb-d4 theorem does not apply: %s", name, error)


@contextmanager
def _drawing(cells: list[Shown], request: Request) -> Iterator[None]:
    """matplotlib is slow to load, so it loads in here. What it cannot do becomes one line."""
    try:
        yield
    except (InputError, RunError):
        raise
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0][:200]
        raise RunError(f"matplotlib could not draw the figure: {cause}") from error
    if request.against is None and any(cell.is_old for cell in cells):
        log.warning("these results were saved without standard errors by round, or median curves")


def _write(images: dict[Path, bytes], overwrite: bool) -> None:
    """Drawing the same figure again replaces nothing."""
    for path, image in images.items():
        if path.is_dir() or (path.exists() and not overwrite and path.read_bytes() != image):
            raise InputError(f"{path} already exists: choose another name with -o, or --overwrite")
    for path, image in images.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {path.parent}: {error.strerror}") from None
        write_atomically(path, image)
