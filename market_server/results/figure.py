"""The figure that a run saves, with a panel per agent, and any figure as a file."""

import io
import logging
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from market_server.report.panels import MAX_PANELS, Band, Line, Panel, draw_panels
from market_server.report.sheet import Look, keep_text, saving
from market_server.results.captions import (
    deviators,
    line_label,
    policy_names,
    setting_label,
)
from market_server.results.folder import write_atomically
from market_server.results.labels import market_label
from market_server.results.measure import Floats, Measure
from market_server.results.result import Result, leading_measure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["band_label", "band_of", "draw_regret", "keep_text", "render", "save_figure"]

log = logging.getLogger(__name__)

_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def draw_run(result: Result) -> "Figure":
    return draw_regret([result], leading_measure([result]))


def draw_regret(
    results: Sequence[Result],
    measure: str = "regret",
    market_name: str | None = None,
    references: Mapping[str, Floats] | None = None,
    *,
    names: Sequence[str] = (),
    median: bool = False,
    agent: str | None = None,
    trial: int | None = None,
    look: Look | None = None,
) -> "Figure":
    """The results must share a market. `figure.axes` are the panels, in the agents' order.

    `references` are more curves to show, by name, each (agents, checkpoints). `trial` says which
    one the results hold, if they were cut down to one.
    """
    first, look = results[0], look or Look()
    scope, title = first.measures[measure].scope, first.measures[measure].title
    names = names or [policy_names({"": result})[""] for result in results]
    labels = [line_label(*pair, results) for pair in zip(names, results, strict=True)]
    rows = [(row, name) for row, name in enumerate(first.rows(measure)) if agent in (None, name)]
    panels = []
    for row, name in rows[:MAX_PANELS]:
        lines = [
            Line(label, result.checkpoints, band_of(result.measures[measure], row, median))
            for label, result in zip(labels, results, strict=True)
        ]
        for label, curves in (references or {}).items():
            unknown = np.full_like(curves[row], np.nan)
            lines.append(
                Line(label, first.checkpoints, Band(curves[row], unknown, unknown), "reference")
            )
        heading = _agent_title(name, results) if scope == "agent" else f"arm {name}" * bool(name)
        panels.append(Panel(heading, lines))
    parts = [setting_label(results, trial)]
    parts += dict.fromkeys(band_label(result.measures[measure], median) for result in results)
    parts.append(f"the first {MAX_PANELS} {scope}s" * (len(rows) > MAX_PANELS))
    heading = f"{market_label(market_name)}: " if market_name else ""
    if references:  # a bound can be a thousand times the regret
        look = replace(look, log=look.log + "y")
    return draw_panels(panels, "round", title, heading + "; ".join(filter(None, parts)), look)


def band_of(measure: Measure, row: int, median: bool) -> Band:
    """A mean can leave its quartiles, which looks wrong, so they go with the median."""
    mean, q25, q75 = measure.curves[row].T
    if measure.se is None or measure.median is None:
        return Band(mean, q25, q75)
    if median:
        return Band(measure.median[row], q25, q75)
    return Band(mean, mean - measure.se[row], mean + measure.se[row])


def band_label(measure: Measure, median: bool) -> str:
    if measure.by_trial.shape[1] == 1:
        return ""
    if measure.se is None:
        return "mean and quartiles (no standard errors were saved)"
    return "median and quartiles" if median else "mean ± standard error"


def _agent_title(agent: str, results: Sequence[Result]) -> str:
    stable, title = results[0].stable_match, f"agent {agent}"
    if any(agent in deviators(result) for result in results):
        title += " (deviates)"
    if stable:
        title += ", no stable arm" if stable[agent] is None else f", stable arm {stable[agent]}"
    return title


def render(figure: "Figure", format: str) -> bytes:
    """The same figure always gives the same bytes."""
    image = io.BytesIO()
    with saving(figure) as dpi, warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing")
        figure.savefig(image, format=format, dpi=dpi, metadata=_UNDATED.get(format))
    missing: dict[str, None] = {}
    for each in caught:  # matplotlib warns of each letter in two lines, and a name has many
        if glyph := re.match(r"Glyph (\d+) .*missing", str(each.message)):
            missing[chr(int(glyph[1]))] = None
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    if missing:
        advice = "set font.family in your matplotlibrc to one that has them"
        log.warning("the figure's font lacks letters (%.20s): %s", "".join(missing), advice)
    return image.getvalue()


def save_figure(figure: "Figure", path: Path) -> None:
    """In the format that the path's suffix names."""
    write_atomically(path, render(figure, path.suffix[1:].lower()))
