"""The public functions that turn results, or their folder, into tables and figures."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bandit_market.analysis.request import Request, agents_in
from bandit_market.analysis.study_files import holds_study, load_study
from bandit_market.analysis.study_result import StudyResult
from bandit_market.analysis.tables import for_agents, study_table, table_over_markets
from bandit_market.analysis.view import COMPARED, PlayedCell, cells_of, measure_in, narrowed
from market_server.files.values import as_path
from market_server.markets.names import quote
from market_server.results.folder import write_atomically
from market_server.results.result import SETTLED, Result, run_table, warn_of_failed_replays
from market_server.results.storage import load_result
from market_server.tables import Table
from protocol.errors import InputError, RunError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

Source = Result | Mapping[str, Result] | StudyResult | str | Path

FORMATS = ("png", "pdf", "svg")
_TABLE_FORMS = {".tex": Table.to_latex, ".md": Table.to_markdown, ".html": Table.to_html}


def table(
    results: Source,
    output: str | Path | None = None,
    *,
    measures: str | Sequence[str] = (),
    over_markets: bool = False,
    where: Mapping[str, Any] | None = None,
    agent: str | Sequence[str] | None = None,
    overwrite: bool = False,
) -> Table:
    """Make the table of a run, a comparison or a study.

    Args:
        results: A result, a dict of results by label, a study, or the folder of any of them.
        output: A .tex, .md or .html file to write the table to.
        measures: The measures to show in place of the usual ones. "settled" counts as one.
        over_markets: Give each policy one row, averaged over the markets.
        where: Only these markets or policies, as in `{"gap": 0.1}`. A value may be a list.
        agent: An agent, or a list of them. Each gets a column, in place of the highest mean.
        overwrite: Replace a file that has other content.

    Returns:
        The table, which has `to_latex()`, `to_markdown()`, `to_html()` and `to_text()`.

    Raises:
        InputError: The results lack what is asked for, or the file exists.

    Example:
        ```python
        bm.table(study, "table.tex", measures=["worst_regret"], over_markets=True)
        ```
    """
    loaded = _loaded(results)
    cells = narrowed(cells_in(loaded), where)
    asked = [measures] if isinstance(measures, str) else measures
    keys = list(dict.fromkeys(measure_in(cells, name, [SETTLED]) for name in asked))
    if agents := agents_in(agent):
        cells, keys = for_agents(cells, keys, agents)
    if over_markets:
        made = table_over_markets(cells, keys)
    elif isinstance(loaded, Result) and not agents:
        made = run_table(loaded, keys)
    else:
        made = study_table(cells, keys)
    if output is not None:
        path = as_path(output)
        if (form := _TABLE_FORMS.get(path.suffix.lower())) is None:
            raise InputError(f"a table is .tex, .md or .html, not {quote(path.name)}")
        _write({path: form(made).encode()}, overwrite)
    return made


def figure(
    results: Source,
    measure: str | Sequence[str] | None = None,
    *,
    against: str | None = None,
    record: str | None = None,
    panels: bool = False,
    collisions: bool = False,
    bound: bool = False,
    where: Mapping[str, Any] | None = None,
    market: str | None = None,
    agent: str | Sequence[str] | None = None,
    trial: int | None = None,
    average: str = "mean",
    labels: Mapping[str, str] | None = None,
    title: str | None = None,
    notes: bool = True,
    math: bool = False,
    legend: str | None = None,
    log: str | None = None,
    width: str | float | None = None,
    font_size: float | None = None,
    ax: Any = None,
) -> "Figure":
    """Draw results as a matplotlib figure.

    Args:
        results: A result, a dict of results by label, a study, or the folder of any of them.
        measure: A measure, or a list of them. Each gets a panel with a line per policy. With none,
            each agent gets a panel of its regret, or with ties of its pessimal regret.
        against: Draw the measure's last value against this swept option or parameter.
        record: Draw what the policies gave `world.record` under this name.
        panels: Give each agent or arm a panel of the measure.
        collisions: Show collision regret.
        bound: Add the terms of the ucb-d4 theorem to the agents' panels.
        where: Only these markets or policies, as in `{"gap": 0.1}`. A value may be a list.
        market: Only this market of a study.
        agent: Only this agent, or a list of them. Each gets a line, in place of their mean.
        trial: Only this trial, counted from 1.
        average: "mean" with its standard error, or "median" with its quartiles.
        labels: New names for policies, by their old ones.
        title: In place of the settings on top; "" for none.
        notes: Whether to say what each policy is told. If false, labels are exactly as given.
        math: Draw `$…$` in your labels and title as formulas. Names from data stay plain text.
        legend: "below", "inside" or "none". By default it is below, or with `ax` inside.
        log: The logarithmic axes: "x", "y" or "xy".
        width: "column" (3.25 inches), "page" (6.75 inches), or a number of inches.
        font_size: In points. By default it is 8, or 10 above 7.5 inches, or matplotlib's
            `font.size` if you changed that or gave `ax`.
        ax: Your own Axes to draw into, or a list with one for each panel. Nothing outside it is
            changed.

    Returns:
        The figure, whose `axes` are the panels in order. With `ax`, it is your own figure.

    Raises:
        InputError: The results lack what is asked for, or a formula cannot be parsed.
        RunError: matplotlib could not draw the figure.

    Example:
        ```python
        bm.figure(study, "regret", against="gap", where={"agents": 5}).savefig("gap.pdf")
        ```
    """
    request = Request.of({name: value for name, value in locals().items() if name != "results"})
    with _drawing(results, request) as cells:
        from bandit_market.analysis.figures import choose, draw

        return draw(choose(cells, request))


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
    """Save what `figure` draws.

    Args:
        folder: A result, a dict of results by label, a study, or the folder of any of them.
        output: One file to write. Without it, files go to `figures` in the folder, or else here,
            and a study's agent panels take a file for each market and one for an overview.
        format: "png", "pdf" or "svg". By default, as `output` ends, or else "png".
        collisions: Show collision regret.
        bound: Add the terms of the ucb-d4 theorem to the agents' panels.
        market: Only this market of a study.
        overwrite: Replace files that have other content.
        **options: Those of `figure`, except `ax`.

    Returns:
        The files that were written.

    Raises:
        InputError: The results lack what is asked for, or a file exists.
        RunError: matplotlib could not draw the figure, or a file could not be written.
    """
    format = figure_format(format, output)
    request = Request.of({"collisions": collisions, "bound": bound, "market": market, **options})
    if request.ax:
        raise InputError("to draw into your own ax, call `figure` and save your figure yourself")
    home = as_path(folder if isinstance(folder, str | PathLike) else "") / "figures"
    with _drawing(folder, request) as cells:
        from bandit_market.analysis.figures import choose, draw, named_figures
        from market_server.report.sheet import render

        chosen = choose(cells, request)
        if output:
            images = {as_path(output): render(draw(chosen), format)}
        else:
            figures = named_figures(chosen)
            images = {home / f"{name}.{format}": render(made, format) for name, made in figures}
    if not images:
        raise InputError("the ucb-d4 theorem applies to none of these markets")
    _write(images, overwrite)
    return list(images)


def figure_format(chosen: str | None, output: str | Path | None) -> str:
    chosen = chosen and chosen.strip().lower()
    format = Path(output).suffix[1:].lower() if output else chosen or "png"
    if format not in FORMATS:
        raise InputError(f"a figure is .png, .pdf or .svg, not {str(output or format)!r}")
    if chosen not in (None, format):
        raise InputError(f"--format {chosen} does not fit the name {output}", options=["format"])
    return format


def _loaded(source: Source) -> Source:
    if not isinstance(source, str | PathLike):
        return source
    folder = as_path(source)
    return load_study(folder) if holds_study(folder) else load_result(folder)


def cells_in(source: Source) -> list[PlayedCell]:
    source = _loaded(source)
    if isinstance(source, Result):
        source = {"": source}
    if isinstance(source, Mapping) and all(isinstance(each, Result) for each in source.values()):
        source = StudyResult({COMPARED: dict(source)}, {})
    if not isinstance(source, StudyResult):
        kind = type(source).__name__
        raise InputError(f"give a result, a dict of results, a study or a folder, not this {kind}")
    if not (cells := cells_of(source.results, source.parameters)):
        raise InputError("there are no results to show")
    return cells


@contextmanager
def _drawing(source: Source, request: Request) -> Iterator[list[PlayedCell]]:
    """matplotlib is slow to load, so it loads in here. What it cannot do becomes one line."""
    cells = cells_in(source)
    try:
        yield cells
    except (InputError, RunError):
        raise
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0][:200]
        raise RunError(f"matplotlib could not draw the figure: {cause}") from error
    if not isinstance(source, str | PathLike):  # or else it was said as they were loaded
        warn_of_failed_replays(cell.result for cell in cells)
    if request.against is None and any(cell.is_old for cell in cells):
        log.warning("these results were saved without standard errors by round, or median curves")


def _write(files: Mapping[Path, bytes], overwrite: bool) -> None:
    """Writing the same content again replaces nothing."""
    for path, content in files.items():
        if path.is_dir() or (path.exists() and not overwrite and path.read_bytes() != content):
            raise InputError(
                f"{path} already exists: choose another name with -o, or --overwrite",
                options=["overwrite"],
            )
    for path, content in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {path.parent}: {error.strerror}") from None
        write_atomically(path, content)
