"""The regret figure: a panel per agent, with the mean and a 25-75% band for each result."""

import io
import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import EngFormatter
from numpy.typing import NDArray

from market_server.results.captions import run_label, size_label
from market_server.results.folder import write_atomically
from market_server.results.result import Result

MAX_PANELS = 36
# Okabe and Ito's colours are apart for colour-blind eyes; the dashes keep lines apart in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ((), (5, 2), (1, 1.5), (6, 2, 1, 2), (10, 2), (3, 1.5, 1, 1.5, 1, 1.5), (2, 4), (8, 5))
_REFERENCE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "markersize": 4, "markevery": 0.15}
_REFERENCE_MARKERS = "ov+"
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def draw_regret(
    results: Sequence[Result],
    measure: str = "regret",
    market_name: str | None = None,
    references: Mapping[str, NDArray[np.float64]] | None = None,
) -> Figure:
    """The results must share a market. `figure.axes` are the panels, in the agents' order.

    `references` are more curves to show, by name, each (agents, checkpoints).
    """
    references = references or {}
    labels = [*map(run_label, results), *references]
    first = results[0]
    agents = first.market.agents[:MAX_PANELS]
    columns = len(agents) if len(agents) <= 3 else max(3, math.ceil(math.sqrt(len(agents))))
    rows = math.ceil(len(agents) / columns)
    size = max(8.5, 3.4 * columns), 2.5 * rows + 1 + 0.12 * len(labels)
    figure = Figure(figsize=size, layout="constrained")
    for position, agent in enumerate(agents):
        panel = figure.add_subplot(rows, columns, position + 1)
        for result, colour, dashes in zip(results, cycle(COLOURS), cycle(_DASHES)):
            rounds = (0, *result.checkpoints)
            mean, q25, q75 = ((0, *part) for part in result.measures[measure].curves[position].T)
            panel.plot(rounds, mean, color=colour, dashes=dashes)
            panel.fill_between(rounds, q25, q75, color=colour, alpha=0.15, linewidth=0)
        for curves, marker in zip(references.values(), cycle(_REFERENCE_MARKERS)):
            panel.plot(first.checkpoints, curves[position], marker=marker, **_REFERENCE)
        if references:
            scale_by_decades(panel, "y")  # a bound can be a thousand times the regret
        arm = first.stable_match.get(agent)
        stable = ", no stable arm" if arm is None else f", stable arm {arm}"
        panel.set_title(f"agent {agent}{stable * bool(first.stable_match)}", fontsize="medium")
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        panel.spines[["top", "right"]].set_visible(False)
        panel.margins(x=0)
        panel.grid(alpha=0.25)
        if position % columns == 0:
            panel.set_ylabel(measure.replace("_", " "))
        if position + columns >= len(agents):
            panel.set_xlabel("round")
    shown = f"; the first {MAX_PANELS} agents" * (len(first.market.agents) > MAX_PANELS)
    name = f"{market_name}: " if market_name else ""
    figure.suptitle(f"{name}{size_label(first)}; mean and 25–75% band{shown}")
    figure.legend(
        figure.axes[0].lines,
        labels,
        loc="outside lower center",
        ncols=min(len(labels), 2),
        frameon=False,
        handlelength=3.5,
    )
    return keep_text(figure)


def scale_by_decades(panel: Axes, axis: Literal["x", "y"]) -> None:
    """Logarithmic, but linear near 0: regret can be 0 or negative."""
    getattr(panel, f"set_{axis}scale")("symlog", linthresh=10)
    getattr(panel, f"{axis}axis").set_major_formatter(EngFormatter(sep=""))
    panel.autoscale_view()


def keep_text(figure: Figure) -> Figure:
    """A name such as $x_$ is only a name, and no formula."""
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    return figure


def render(figure: Figure, format: str) -> bytes:
    """The same figure always gives the same bytes."""
    image = io.BytesIO()
    with rc_context({"svg.hashsalt": "bandit-market"}):
        figure.savefig(image, format=format, dpi=130, metadata=_UNDATED.get(format))
    return image.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    """In the format that the path's suffix names."""
    write_atomically(path, render(figure, path.suffix[1:].lower()))
