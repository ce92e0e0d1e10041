"""A figure that is fit to print, whatever matplotlib's settings are: its size, type and legend."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from matplotlib import rc_context, rcParams, rcParamsDefault
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure as Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from protocol.errors import InputError

COLUMN = 3.25  # inches, in most two-column styles
_WIDEST_PRINT = 7.5
_NO_LATEX: Any = {"text.usetex": False}
_TRUETYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "pdf.use14corefonts": False}
_SIZED = "axes.title", "axes.label", "xtick.label", "ytick.label", "legend.font", "figure.title"
_HANDLE, _GAP, _LEADING = 2.8, 1.2, 1.25  # in units of the type size
_LONGEST = 300  # characters of a name


@dataclass(frozen=True)
class Look:
    """What a user may choose of any figure's looks."""

    width: float | None = None  # inches
    font_size: float | None = None  # points
    log: str = ""  # the axes that are logarithmic
    title: str | None = None  # in place of ours

    def sizes(self, usual_width: float) -> tuple[float, float]:
        """The figure's width and its type size, both in inches."""
        width, points = self.width or usual_width, self.font_size or rcParams["font.size"]
        if not self.font_size and points == rcParamsDefault["font.size"]:
            points = 8 if width <= _WIDEST_PRINT else 10
        em = points / 72
        if self.width and width < 11 * em:
            raise InputError(
                f"{points:g}-point type needs a width of {11.1 * em:.1f} inches or more"
            )
        return self.width or max(width, 13 * em), em


class Sheet(Figure):
    """Journals refuse the Type 3 fonts that a plain Figure saves."""

    def savefig(self, fname: Any, **options: Any) -> None:
        # PdfPages writes its fonts later, when it closes, so they must stay as it expects them.
        with saving(self, truetype=not hasattr(fname, "attach_note")) as dpi:
            options.setdefault("dpi", dpi)
            super().savefig(fname, **options)

    def draw(self, renderer: Any) -> None:
        with rc_context(_NO_LATEX):
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        """A notebook knows how to show a Figure only once pyplot has told it."""
        self.savefig(image := io.BytesIO(), format="png", dpi=170 if _for_print(self) else 90)
        return image.getvalue()


@contextmanager
def saving(figure: Figure, truetype: bool = True) -> Iterator[int]:
    """Save it inside the block, at the dots per inch that this gives."""
    exact = {"savefig.bbox": "standard", "svg.hashsalt": "bandit-market"}
    with rc_context(_NO_LATEX | exact | (_TRUETYPE if truetype else {})):
        yield 300 if _for_print(figure) else 130


@contextmanager
def sheet(width: float, em: float) -> Iterator[Sheet]:
    """Draw on it inside the block. Give it the height of its panels, to which `frame` adds."""
    points = round(72 * em, 6)
    sizes = {f"{part}size": points for part in _SIZED} | {"font.size": points}
    with rc_context(_NO_LATEX | sizes | {"axes.linewidth": 0.6}):
        figure = Sheet(figsize=(width, 1))
        figure.set_layout_engine("constrained", w_pad=0.45 * em)  # room for a last tick's label
        FigureCanvasAgg(figure)
        yield figure
        keep_text(figure)


def frame(figure: Figure, title: str, key: Sequence[tuple[Line2D, str]] = ()) -> None:
    """Put a title above and a legend below. The figure grows to hold them."""
    em, width, lines = rcParams["font.size"] / 72, figure.get_figwidth(), 0.0
    if title:
        title = _wrapped_or_split(title, title.replace("; ", ";\n"), width - em)
        figure.suptitle(title)
        lines += title.count("\n") + 1.3
    if key:
        beside = (_HANDLE + _GAP) * em
        room = width - beside - em
        labels = [
            _wrapped_or_split(text, "\n(".join(text.rsplit(" (", 1)), room) for _, text in key
        ]
        fit = (width - em) / (max(map(inches_of, labels)) + beside + 0.6 * em)
        rows = math.ceil(len(labels) / max(1, int(fit)))
        legend = figure.legend(
            [line for line, _ in key],
            ["name"] * len(key),  # matplotlib would leave out one that starts with _
            loc="outside lower center",
            ncols=math.ceil(len(labels) / rows),
            frameon=False,
            handlelength=_HANDLE,
            handletextpad=0.6,
            columnspacing=_GAP,
            labelspacing=0.3,
            borderpad=0.1,
            borderaxespad=0.2,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        lines += sum(sorted(label.count("\n") + 1.1 for label in labels)[-rows:]) + 0.3
    figure.set_figheight(figure.get_figheight() + lines * _LEADING * em)


def wrapped(text: str, inches: float) -> str:
    """In as many lines as it needs to be no wider."""
    whole = text = text if len(text) <= _LONGEST else f"{text[:_LONGEST]}…"
    columns = len(text)
    while columns > 4 and (needed := inches_of(text)) > inches:
        columns = max(4, min(columns - 1, int(columns * 1.15 * inches / needed)))
        text = "\n".join(
            textwrap.fill(line, columns, break_on_hyphens=False) for line in whole.splitlines()
        )
    return text


def keep_text(figure: Figure) -> Figure:
    """A name such as $x_$ is only a name, and no formula."""
    for text in figure.findobj(Text):
        text.set_usetex(False)
        if "$" in text.get_text():
            text.set_parse_math(False)
    return figure


def _for_print(figure: Figure) -> bool:
    return figure.get_figwidth() <= _WIDEST_PRINT


def _wrapped_or_split(text: str, split: str, inches: float) -> str:
    """Lines break where the sense does, if that takes no more of them."""
    return min(wrapped(split, inches), wrapped(text, inches), key=lambda way: way.count("\n"))


def inches_of(text: str) -> float:
    """With a little to spare: hinting widens type."""
    measure, font = text_to_path.get_text_width_height_descent, FontProperties()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # said once, when it is drawn
        widths = [measure(line, font, ismath=False)[0] for line in text.splitlines()]
    return float(max(widths, default=0)) * 1.04 / 72
