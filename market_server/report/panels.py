"""Panels of lines with their bands, of which nearly every figure is made."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from market_server.report.sheet import COLUMN, Look, Sheet, frame, inches_of, sheet, wrapped

if TYPE_CHECKING:  # sheet.py must be the first to load matplotlib
    from matplotlib.axes import Axes

Floats = NDArray[np.float64]

_LABELLED = (3, "123456789"), (10, "2346"), (100, "25")


def tidy(axes: "Axes") -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(which="both", width=0.6)
    axes.grid(alpha=0.25, linewidth=0.6)


def scale_axis(axes: "Axes", which: str, values: Floats, log: bool) -> None:
    """A logarithmic axis is linear near 0 if it has to show 0 or less, as regret can be."""
    axis, values = getattr(axes, f"{which}axis"), values[np.isfinite(values)]
    if log and values.any():
        sizes = np.abs(values[values != 0])
        if values.min() > 0:
            axes.set(**{f"{which}scale": "log"})
            axis.set_minor_formatter(partial(_between_decades, axis))
        else:
            linear = 10 ** math.floor(math.log10(max(sizes.min(), sizes.max() / 1e3)))
            getattr(axes, f"set_{which}scale")("symlog", linthresh=linear)
        axes.autoscale_view()
    elif np.ptp(values if values.size else 0) < 1e-3 * np.abs(values).max(initial=0):
        return  # short numbers would all read the same
    axis.set_major_formatter(_short)


def scale_places(axes: "Axes", places: Sequence[Any], points: bool, log: bool) -> None:
    """The x axis, for curves by round or for the `points` of a sweep."""
    if isinstance(places[0], str):
        _label_words(axes, places)
    else:
        axes.margins(x=0.05 if points else 0)
        scale_axis(axes, "x", np.array(places, float), log)
        if points and _far_apart(axes, places):
            axes.set_xticks(sorted(places))
            axes.set_xticks([], minor=True)
        elif not log:
            whole = all(float(place).is_integer() for place in places)
            axes.locator_params("x", integer=whole, steps=[1, 2, 5, 10])
            if not points:
                axes.set_xlim(left=0)


def _between_decades(axis: Any, value: float, position: object) -> str:
    """The fewer decades there are in view, the more ticks between them get a label."""
    low, high = sorted(axis.get_view_interval())
    shown = next((digits for span, digits in _LABELLED if high < span * low), "")
    return _short(value) if f"{value:e}"[0] in shown else ""


def _short(value: float, position: object = None) -> str:
    size, suffix = next(
        ((size, suffix) for size, suffix in ((1e6, "M"), (1e3, "k")) if abs(value) >= size), (1, "")
    )
    return f"{round(value / size, 12) + 0:g}{suffix}".replace("-", "−")


def _label_words(axes: "Axes", words: Sequence[str]) -> None:
    """Upright if they do not fit side by side."""
    figure, longest = cast(Sheet, axes.figure), max(map(inches_of, words))
    axes.set_xticks(range(len(words)), words)
    axes.set_xlim(-0.5, len(words) - 0.5)
    if longest * len(words) > 0.75 * figure.get_figwidth():
        axes.tick_params("x", labelrotation=90)
        figure.set_figheight(figure.get_figheight() + longest)


def _far_apart(axes: "Axes", places: Sequence[float]) -> bool:
    """Whether each can have a tick of its own."""
    spots = axes.xaxis.get_transform().transform(np.sort(places))
    room = axes.xaxis.get_tick_space() * 4 / max(len(_short(place)) + 1 for place in places)
    return len(places) == 1 or bool(np.diff(spots).min() * room >= np.ptp(spots) * 0.8)


if TYPE_CHECKING:  # sheet.py must be the first to load matplotlib
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

MAX_PANELS = 36
# Okabe and Ito's colours are apart for colour-blind eyes; the dashes keep lines apart in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ((), (5, 2), (1, 1.5), (6, 2, 1, 2), (10, 2), (3, 1.5, 1, 1.5, 1, 1.5), (2, 4), (8, 5))
_MARKERS = "os^vDPX*<"
MAX_LINES = len(COLOURS) * len(_DASHES)  # that look different


class Band(NamedTuple):
    """A line's heights, and how far it may be off. What is not known is NaN."""

    middle: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Line:
    """Lines of one label look alike in every panel. A level has one height, and no `x`."""

    label: str
    x: Sequence[Any]  # numbers, or words
    band: Band
    kind: Literal["curve", "points", "level", "steps", "reference"] = "curve"
    joined: bool = True  # nothing lies between two words


class Panel(NamedTuple):
    title: str
    lines: Sequence[Line]


def draw_panels(panels: Sequence[Panel], x: str, y: str, title: str, look: Look) -> Sheet:
    """`x` and `y` say what the axes show. `figure.axes` are the panels."""
    count = len(panels)
    columns = count if count <= 3 else max(3, math.ceil(math.sqrt(count)))
    width, em = look.sizes(max(8.5, 3.4 * columns) if panels[0].title else COLUMN)
    columns = max(1, min(columns, int(width / (13 * em))))
    rows = math.ceil(count / columns)
    height = max(min(0.62 * width / columns, 2.6), 11 * em)
    labels = list(dict.fromkeys(line.label for panel in panels for line in panel.lines))
    with sheet(width, em) as figure:
        titles = [wrapped(panel.title, width / columns - 5 * em) for panel in panels]
        above = 1.3 * em * max(len(each.splitlines()) for each in titles)
        figure.set_figheight(rows * (height + above))
        key: dict[str, Line2D] = {}
        for position, panel in enumerate(panels):
            axes = figure.add_subplot(rows, columns, position + 1, title=titles[position])
            places = list(dict.fromkeys(place for line in panel.lines for place in line.x))
            for line in _side_by_side(panel.lines, places):
                key[line.label] = _draw(axes, line, labels.index(line.label))
            tidy(axes)
            points = any(line.kind == "points" for line in panel.lines)
            scale_places(axes, places, points, "x" in look.log)
            heights = np.concatenate([line.band.middle for line in panel.lines])
            scale_axis(axes, "y", heights, "y" in look.log)
            if position % columns == 0:
                axes.set_ylabel(wrapped(y, height - 2 * em))
            if position + columns >= count:
                axes.set_xlabel(wrapped(x, width / columns - 5 * em))
        legend = [(key[label], label) for label in labels]
        frame(figure, title if look.title is None else look.title, legend)
    return figure


def _side_by_side(lines: Sequence[Line], places: list[Any]) -> Iterator[Line]:
    """Words become positions. At each, the lines' points stand in a row, so that none is hidden."""
    worded = [line.label for line in lines if len(line.x) and isinstance(line.x[0], str)]
    for line in lines:
        if line.label in worded:
            aside = (worded.index(line.label) - (len(worded) - 1) / 2) * 0.7 / max(6, len(worded))
            line = replace(line, x=[places.index(word) + aside for word in line.x], joined=False)
        yield line


def _draw(axes: "Axes", line: Line, number: int) -> "Line2D":
    middle, low, high = line.band
    colour, marker = COLOURS[number % len(COLOURS)], _MARKERS[number % len(_MARKERS)]
    style: dict[str, Any] = {"color": colour, "linewidth": 1.2, "markersize": 3.5}
    style |= {"dashes": _DASHES[number % len(_DASHES)], "label": line.label}
    shade: dict[str, Any] = {"color": colour, "alpha": 0.18, "linewidth": 0}
    if line.kind == "level":
        if np.isfinite(low[0]):
            axes.axhspan(low[0], high[0], **shade).sticky_edges.y.clear()
        return axes.axhline(middle[0], **style)
    if line.kind == "reference":
        style |= {"color": "0.45", "linewidth": 0.8, "dashes": (), "markevery": 0.15}
    if line.kind in ("points", "reference") or len(line.x) == 1:
        style["marker"] = marker
    if not line.joined:
        style |= {"dashes": (None, None), "linewidth": 0}
    drawstyle = "steps-post" if line.kind == "steps" else "default"
    [drawn] = axes.plot(line.x, middle, drawstyle=drawstyle, **style)
    if line.kind == "points":
        axes.vlines(line.x, low, high, color=colour, linewidth=0.8)
        axes.scatter([*line.x] * 2, [*low, *high], 16, colour, marker="_", linewidths=0.8)
    elif np.isfinite(low).any():
        axes.fill_between(line.x, low, high, **shade)
    return drawn
