"""The scales, ticks and grid of a panel."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from market_server.results.drawing.sheet import Sheet, inches_of
from market_server.results.measure import Floats

if TYPE_CHECKING:  # sheet.py must be the first to load matplotlib
    from matplotlib.axes import Axes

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
