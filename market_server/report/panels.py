"""Panels of lines with their bands, of which nearly every figure is made."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray

from market_server.markets.names import counted
from market_server.report.sheet import (
    COLUMN,
    PAGE,
    Axes,
    Figure,
    Key,
    Look,
    add_legend,
    finish_texts,
    for_matplotlib,
    frame,
    inches_of,
    sheet,
    wrapped,
)
from protocol.errors import InputError

log = logging.getLogger(__name__)

Floats = NDArray[np.float64]

MAX_PANELS = 36
# Okabe and Ito's colours are apart for colour-blind eyes; the dashes keep lines apart in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
WARNING_COLOUR = "#B00020"
_DASHES = ((), (5, 2), (1, 1.5), (6, 2, 1, 2), (10, 2), (3, 1.5, 1, 1.5, 1, 1.5), (2, 4), (8, 5))
_MARKERS = "os^vDPX*<"
MAX_LINES = len(COLOURS) * len(_DASHES)  # that look different
# On a logarithmic axis that spans less than this factor, ticks with these first digits get labels.
_LABELLED = (3, "123456789"), (10, "2346"), (100, "25")
# The name and style of each line that we have drawn, for later calls on the same figure.
_drawn_lines: WeakKeyDictionary[Any, tuple[str, int]] = WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True)
class Series:
    """Series of one label look alike in every panel. A level has one height, and no `x`."""

    label: str
    x: Sequence[Any]  # numbers, or words
    y: Floats
    low: Floats | None = None  # with `high`, the band; NaN where it is not known
    high: Floats | None = None
    kind: Literal["curve", "points", "level", "steps", "reference"] = "curve"
    joined: bool = True  # nothing lies between two words
    name: str = ""  # the label without its marks, which vary between figures; if empty, the label
    style: int | None = None  # of its colour and dashes, if not its place in the legend


@dataclass(frozen=True, kw_only=True)
class Panel:
    series: Sequence[Series]
    title: str = ""
    x_label: str = "round"
    y_label: str


def draw_panels(
    panels: Sequence[Panel], title: str, look: Look, shared: str = "", warning: str = ""
) -> Figure:
    """`shared` is what holds of every series. It ends the title, or else it heads the legend.

    The `warning` stands inside the first panel, where no choice of title or legend removes it.
    """
    if look.axes:
        return _draw_for_user(panels, look, shared, warning)
    count, styles = len(panels), _styles(panels)
    lettered = count > 1 and not panels[0].title
    columns = count if count <= 3 else max(3, math.ceil(math.sqrt(count)))
    if panels[0].title:
        width, em = look.sizes(max(8.5, 3.4 * columns))
    else:
        width, em = look.sizes(PAGE if lettered else COLUMN)
    columns = max(1, min(columns, int(width / ((17 if lettered else 13) * em))))
    rows = math.ceil(count / columns)
    if lettered:
        columns = math.ceil(count / rows)
    height = max(min(0.62 * width / columns, 2.6), (14 if lettered else 11) * em)
    inner = width / columns - 5 * em

    with sheet(width, em) as figure:
        titles = [wrapped(panel.title, inner) for panel in panels]
        if lettered:
            titles = [f"({chr(ord('a') + position)})" for position in range(count)]
        above = 1.3 * em * max(len(each.splitlines()) for each in titles)
        key: dict[str, Line2D] = {}
        below = 0.0
        for position, panel in enumerate(panels):
            axes = figure.add_subplot(rows, columns, position + 1, title=titles[position])
            key |= _draw_panel(axes, panel, styles, look.log)
            tidy(axes)
            below = max(below, _turn_words(axes, panel, 0.75 * width / columns))
            if lettered or position % columns == 0:
                axes.set_ylabel(wrapped(panel.y_label, height - 2 * em))
            if lettered or position + columns >= count:
                axes.set_xlabel(wrapped(panel.x_label, inner))
        figure.set_figheight(rows * (height + above + below))
        _write_warning(figure.axes[0], warning, inner)

        if look.title is None:
            title, shared = "; ".join(filter(None, [title, shared])), ""
        else:
            title = look.title
        legend = [(key[label], label) for label in styles]
        if look.legend == "inside":
            _legend_inside(figure.axes[0], legend, shared, inner)
        frame(figure, title, legend if look.legend in (None, "below") else (), shared)
    return figure


def _draw_for_user(panels: Sequence[Panel], look: Look, shared: str, warning: str) -> Figure:
    """Into the user's own panels. What the user has put there stays, and nothing else changes."""
    if len(look.axes) != len(panels):
        raise InputError(
            f"this figure has {counted(len(panels), 'panel')}, and ax has {len(look.axes)}: give a"
            " list with an Axes for each, or name one measure or one agent"
        )
    first, styles = look.axes[0], _styles_for_user(panels, look.axes)
    earlier = list(zip(*first.get_legend_handles_labels(), strict=True))
    size: Any = {"font.size": look.font_size, "legend.fontsize": look.font_size}
    key: dict[str, Line2D] = {}
    with rc_context(size if look.font_size else {}):
        for axes, panel in zip(look.axes, panels, strict=True):
            key |= _draw_panel(axes, panel, styles, look.log)
            texts = list(axes.get_xticklabels()) if _words(panel) else []
            _turn_words(axes, panel, _width_of(axes))
            texts += _label_axis(axes.xaxis, panel.x_label)
            texts += _label_axis(axes.yaxis, panel.y_label)
            if title := look.title or ("" if axes.get_title() else panel.title):
                texts.append(axes.set_title(wrapped(title, _width_of(axes))))
            if look.font_size:
                axes.tick_params(labelsize=look.font_size)
                for text in texts:
                    text.set_fontsize(look.font_size)
            finish_texts(texts)
        _write_warning(first, warning, _width_of(first))
        if look.legend != "none":
            lines = [*earlier, *((key[label], label) for label in styles)]
            if look.legend == "below":
                # In inches, because the user's layout may yet shrink the panel.
                drop = 3.2 * rcParams["font.size"] / 72
                lowered = ScaledTranslation(0, -drop, first.figure.dpi_scale_trans)
                place = {
                    "loc": "upper center",
                    "bbox_to_anchor": (0.5, 0),
                    "bbox_transform": first.transAxes + lowered,
                }
                legend, _ = add_legend(first, lines, shared, _width_of(first), **place)
            else:
                legend = _legend_inside(first, lines, shared, _width_of(first))
            finish_texts([legend.get_title(), *legend.get_texts()[len(earlier) :]])
    figure: Any = first.figure.figure  # above any subfigure
    return figure  # type: ignore[no-any-return]


def _label_axis(axis: Axis, words: str) -> list[Text]:
    """The label, if it is new. The user's own stays, and so does ours of an earlier call."""
    present = axis.get_label_text()
    if not present:
        axis.label.set_label(words)  # never drawn: it tells our words from the user's
        return [axis.set_label_text(words)]
    if present == axis.label.get_label() and present != words:
        log.warning("an axis that says %r now also shows %r: label it yourself", present, words)
    return []


def _write_warning(axes: Axes, warning: str, width: float) -> None:
    if not warning:
        return
    earlier = [text for text in axes.texts if text.get_gid() == "warning"]
    lines_above = sum(len(text.get_text().strip().splitlines()) for text in earlier)
    words = "\n" * lines_above + wrapped(warning, width)
    place: dict[str, Any] = {"transform": axes.transAxes, "va": "top", "in_layout": False}
    finish_texts([axes.text(0.03, 0.98, words, color=WARNING_COLOUR, gid="warning", **place)])


def _legend_inside(axes: Axes, key: Key, title: str, width: float) -> Any:
    box = {"frameon": True, "framealpha": 0.7, "edgecolor": "none"}
    return add_legend(axes, key, title, width, loc="best", ncols=1, **box)[0]


def _width_of(axes: Axes) -> float:
    return float(axes.bbox.width / axes.figure.dpi)


def _places(panel: Panel) -> list[Any]:
    return list(dict.fromkeys(place for series in panel.series for place in series.x))


def _words(panel: Panel) -> list[str]:
    return [place for place in _places(panel) if isinstance(place, str)]


def _styles(panels: Sequence[Panel]) -> dict[str, int]:
    """The number of each label's colour and dashes."""
    styles: dict[str, int] = {}
    for series in (series for panel in panels for series in panel.series):
        styles.setdefault(series.label, len(styles) if series.style is None else series.style)
    return styles


def _styles_for_user(panels: Sequence[Panel], chosen: Sequence[Axes]) -> dict[str, int]:
    """In the user's figure, one legend may serve the panels of several calls.

    So a name keeps the style that it has in another panel, and a new name gets a free style.
    """
    by_name: dict[str, int] = {}
    used, used_here = set(), set()
    for axes in chosen[0].figure.figure.axes:
        for line in axes.lines:
            if line not in _drawn_lines:
                continue
            name, style = _drawn_lines[line]
            by_name.setdefault(name, style)
            used.add(style)
            if axes in chosen:
                used_here.add(style)
    names = {series.label: series.name for panel in panels for series in panel.series}
    styles = {}
    for label, style in _styles(panels).items():
        known = by_name.get(names[label] or label)
        if known is not None and known not in used_here:
            style = known
        elif style in used:
            style = min(set(range(len(used) + 1)) - used)  # the first that is free
        styles[label] = style
        used.add(style)
        used_here.add(style)
    return styles


def _draw_panel(axes: Axes, panel: Panel, styles: Mapping[str, int], log: str) -> dict[str, Line2D]:
    drawn = {}
    for series in _side_by_side(panel):
        drawn[series.label] = line = _draw(axes, series, styles[series.label])
        _drawn_lines[line] = series.name or series.label, styles[series.label]
    _scale_places(axes, panel, "x" in log)
    scale_axis(axes, "y", np.concatenate([series.y for series in panel.series]), "y" in log)
    return drawn


def _side_by_side(panel: Panel) -> Iterator[Series]:
    """Words become positions. At each, the points stand in a row, so that none is hidden."""
    words = _words(panel)
    worded = [series.label for series in panel.series if words and len(series.x)]
    for series in panel.series:
        if series.label in worded:
            aside = (worded.index(series.label) - (len(worded) - 1) / 2) * 0.7 / max(6, len(worded))
            places = [words.index(word) + aside for word in series.x]
            series = replace(series, x=places, joined=False)
        yield series


def _draw(axes: Axes, series: Series, number: int) -> Line2D:
    colour, low, high = COLOURS[number % len(COLOURS)], series.low, series.high
    style: dict[str, Any] = {
        "label": for_matplotlib(series.label),
        "color": colour,
        "dashes": _DASHES[number % len(_DASHES)],
        "linewidth": 1.2,
        "markersize": 3.5,
    }
    if series.kind == "reference":
        style |= {"color": "0.45", "linewidth": 0.8, "dashes": (), "markevery": 0.15}
    if series.kind in ("points", "reference") or len(series.x) == 1:
        style["marker"] = _MARKERS[number % len(_MARKERS)]
    if series.kind == "steps":
        style["drawstyle"] = "steps-post"
    if not series.joined:
        style |= {"dashes": (None, None), "linewidth": 0}
    if series.kind == "level":
        drawn = axes.axhline(series.y[0], **style)
    else:
        [drawn] = axes.plot(series.x, series.y, **style)

    shade: dict[str, Any] = {"color": colour, "alpha": 0.18, "linewidth": 0}
    if low is None or high is None or not np.isfinite(low).any():
        return drawn
    if series.kind == "level":
        axes.axhspan(low[0], high[0], **shade).sticky_edges.y.clear()
    elif series.kind == "points":
        axes.vlines(series.x, low, high, color=colour, linewidth=0.8)
        axes.scatter([*series.x, *series.x], [*low, *high], 16, colour, marker="_", linewidths=0.8)
    else:
        axes.fill_between(series.x, low, high, **shade)
    return drawn


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(which="both", width=0.6)
    axes.grid(alpha=0.25, linewidth=0.6)


def scale_axis(axes: Axes, which: str, values: Floats, log: bool) -> None:
    """A logarithmic axis is linear near 0 if it has to show 0 or less, as regret can be."""
    axis, values = getattr(axes, f"{which}axis"), values[np.isfinite(values)]
    if log and values.any():
        set_scale = getattr(axes, f"set_{which}scale")
        if values.min() > 0:
            set_scale("log")
            axis.set_minor_formatter(partial(_between_decades, axis))
        else:
            sizes = np.abs(values[values != 0])
            linear = 10 ** math.floor(math.log10(max(sizes.min(), sizes.max() / 1e3)))
            set_scale("symlog", linthresh=linear)
        axes.autoscale_view()
    elif values.size and np.ptp(values) < 1e-3 * np.abs(values).max():
        return  # short numbers would all read the same
    axis.set_major_formatter(_short)


def _scale_places(axes: Axes, panel: Panel, log: bool) -> None:
    """The x axis, for curves by round or for the points of a sweep."""
    if words := _words(panel):
        axes.set_xticks(range(len(words)), words)
        axes.set_xlim(-0.5, len(words) - 0.5)
        return
    places, points = _places(panel), any(series.kind == "points" for series in panel.series)
    axes.margins(x=0.05 if points else 0)
    scale_axis(axes, "x", np.array(places, float), log)
    if points and _far_apart(axes, places):
        axes.set_xticks(sorted(places))
        axes.set_xticks([], minor=True)
    elif axes.get_xscale() == "linear":
        whole = all(float(place).is_integer() for place in places)
        axes.locator_params("x", integer=whole, steps=[1, 2, 5, 10])
        if not points:
            axes.set_xlim(left=0, auto=None)


def _turn_words(axes: Axes, panel: Panel, width: float) -> float:
    """Set them upright if they do not fit side by side. Returns the inches that this takes."""
    words = _words(panel)
    longest = max(map(inches_of, words), default=0)
    if longest * len(words) <= width:
        return 0
    axes.tick_params("x", labelrotation=90)
    return longest


def _far_apart(axes: Axes, places: Sequence[float]) -> bool:
    """Whether each can have a tick of its own."""
    spots = axes.xaxis.get_transform().transform(np.sort(places))
    room = axes.xaxis.get_tick_space() * 4 / max(len(_short(place)) + 1 for place in places)
    return len(places) == 1 or bool(np.diff(spots).min() * room >= np.ptp(spots) * 0.8)


def _between_decades(axis: Any, value: float, position: object) -> str:
    """The fewer decades there are in view, the more ticks between them get a label."""
    low, high = sorted(axis.get_view_interval())
    shown = next((digits for span, digits in _LABELLED if high < span * low), "")
    return _short(value) if f"{value:e}"[0] in shown else ""


def _short(value: float, position: object = None) -> str:
    suffix = ""
    if abs(value) >= 1e6:
        value, suffix = value / 1e6, "M"
    elif abs(value) >= 1e3:
        value, suffix = value / 1e3, "k"
    return f"{round(value, 12):zg}{suffix}".replace("-", "−")
