"""A figure that is fit to print, whatever matplotlib's settings are: its size, text and legend."""

import io
import logging
import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from matplotlib import rc_context, rcParams, rcParamsDefault
from matplotlib.axes import Axes as Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure as Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from protocol.errors import InputError

log = logging.getLogger(__name__)

COLUMN, PAGE = 3.25, 6.75  # inches, in most two-column styles
_WIDEST_PRINT = 7.5
_NO_LATEX: Any = {"text.usetex": False}
_TRUETYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "pdf.use14corefonts": False}
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
_SIZED = "axes.title", "axes.label", "xtick.label", "ytick.label", "legend.font", "figure.title"
_HANDLE, _GAP, _LEADING = 2.4, 1.2, 1.25  # in units of the type size
_LONGEST = 300  # characters of a name
# Until a text is drawn, these private characters stand for the dollar signs and the spaces of the
# user's formulas. So a formula can be joined to a name that has a dollar sign, and is never folded.
_DOLLAR, _SPACE = "\ue000", "\ue001"

Key = Sequence[tuple[Any, str]]  # a legend's lines, with their labels


@dataclass(frozen=True, kw_only=True)
class Look:
    """What a user may choose of any figure's looks."""

    width: float | None = None  # inches
    font_size: float | None = None  # points
    log: str = ""  # the axes that are logarithmic
    title: str | None = None  # in place of ours
    legend: str | None = None  # "below", "inside" or "none"
    notes: bool = True  # whether labels say what each policy is told
    axes: Sequence[Axes] = ()  # the user's own panels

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
        with _saving(self, truetype=not hasattr(fname, "attach_note")) as dpi:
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
def sheet(width: float, em: float) -> Iterator[Sheet]:
    """Draw on it inside the block. Give it the height of its panels, to which `frame` adds."""
    points = round(72 * em, 6)
    sizes = {f"{part}size": points for part in _SIZED} | {"font.size": points}
    with rc_context(_NO_LATEX | sizes | {"axes.linewidth": 0.6}):
        figure = Sheet(figsize=(width, 1))
        figure.set_layout_engine("constrained", w_pad=0.45 * em)  # room for a last tick's label
        FigureCanvasAgg(figure)
        yield figure
        finish_texts(figure.findobj(Text))


def frame(figure: Figure, title: str, key: Key = (), key_title: str = "") -> None:
    """Put a title above and a legend below. The figure grows to hold them."""
    em, width, lines = rcParams["font.size"] / 72, figure.get_figwidth(), 0.0
    if title:
        title = in_fewest_lines(title, title.replace("; ", ";\n"), width - em)
        figure.suptitle(title)
        lines += title.count("\n") + 1.3
    if key:
        legend, rows = add_legend(figure, key, key_title, width, loc="outside lower center")
        heights = sorted(text.get_text().count("\n") + 1.1 for text in legend.get_texts())
        lines += sum(heights[-rows:]) + 0.3 + len(legend.get_title().get_text().splitlines())
    figure.set_figheight(figure.get_figheight() + lines * _LEADING * em)


def add_legend(
    owner: Figure | Axes, key: Key, title: str, width: float, **place: Any
) -> tuple[Legend, int]:
    """One that is at most `width` inches wide, in as few rows as that allows; and its rows."""
    em = rcParams["font.size"] / 72
    beside = (_HANDLE + 0.5 + _GAP) * em
    room = max(width - beside, 8 * em)
    labels = [in_fewest_lines(text, "\n(".join(text.rsplit(" (", 1)), room) for _, text in key]
    widths = [inches_of(label) + beside for label in labels]

    def needed(rows: int) -> float:
        return sum(max(widths[at : at + rows]) for at in range(0, len(widths), rows))

    rows = next((rows for rows in range(1, len(key)) if needed(rows) <= width), len(key))
    style: dict[str, Any] = {
        "ncols": math.ceil(len(key) / rows),
        "title": wrapped(title, width - em) or None,
        "frameon": False,
        "handlelength": _HANDLE,
        "handletextpad": 0.5,
        "columnspacing": _GAP,
        "labelspacing": 0.3,
        "borderpad": 0.1,
        "borderaxespad": 0.2,
    }
    # matplotlib would leave out a label that starts with _
    legend = owner.legend([line for line, _ in key], ["name"] * len(key), **style | place)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    return legend, rows


def with_formulas(text: str) -> str:
    """The user's text, in which `$…$` is a formula. In any other text it is drawn as it stands."""
    parts = re.split(r"(?<!\\)\$", text)
    if len(parts) % 2 == 0:
        raise InputError(rf"the formula in '{text}' has no closing $: for a dollar sign, write \$")
    for at, part in enumerate(parts):
        if at % 2 == 0:
            parts[at] = part.replace(r"\$", "$")
            continue
        try:
            MathTextParser("path").parse(f"${part}$")
        except ValueError as error:
            cause = re.sub(r"^\w+Exception: |,? +(found|\(at char).*", "", _last_line(error))
            raise InputError(f"matplotlib cannot draw the formula ${part}$: {cause}") from None
        parts[at] = re.sub(r"\s", _SPACE, part)
    return _DOLLAR.join(parts)


def for_matplotlib(text: str) -> str:
    """With the formulas as matplotlib reads them, and every other dollar sign escaped."""
    pieces = [
        piece if at % 2 else piece.replace("$", r"\$")
        for at, piece in enumerate(text.split(_DOLLAR))
    ]
    return "$".join(pieces).replace(_SPACE, " ")


def finish_texts(texts: Iterable[Text]) -> None:
    """Only what `with_formulas` has marked is a formula. A name such as $x_$ is only a name."""
    for text in texts:
        text.set_usetex(False)
        if _DOLLAR in text.get_text():
            text.set(text=for_matplotlib(text.get_text()), parse_math=True)
        elif "$" in text.get_text():
            text.set_parse_math(False)


def wrapped(text: str, inches: float) -> str:
    """In as many lines as it needs to be no wider."""
    plain = _DOLLAR not in text
    if plain and len(text) > _LONGEST:
        text = f"{text[:_LONGEST]}…"
    lines, columns = text.splitlines(), len(text)
    while columns > 4 and (needed := inches_of(text)) > inches:
        columns = max(4, min(columns - 1, int(columns * 1.15 * inches / needed)))
        wrapper = textwrap.TextWrapper(columns, break_on_hyphens=False, break_long_words=plain)
        text = "\n".join(map(wrapper.fill, lines))
    return text


def inches_of(text: str) -> float:
    """With a little to spare: hinting widens type."""
    measure, font, widths = text_to_path.get_text_width_height_descent, FontProperties(), [0.0]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # said once, when it is drawn
        for line in text.splitlines():
            formula = _DOLLAR in line
            widths.append(measure(for_matplotlib(line) if formula else line, font, formula)[0])
    return float(max(widths)) * 1.04 / 72


def render(figure: Figure, format: str) -> bytes:
    """The same figure always gives the same bytes."""
    image = io.BytesIO()
    with _saving(figure) as dpi, warnings.catch_warnings(record=True) as caught:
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


@contextmanager
def _saving(figure: Figure, truetype: bool = True) -> Iterator[int]:
    """Save it inside the block, at the dots per inch that this gives."""
    exact = {"savefig.bbox": "standard", "svg.hashsalt": "bandit-market"}
    with rc_context(_NO_LATEX | exact | (_TRUETYPE if truetype else {})):
        yield 300 if _for_print(figure) else 130


def _for_print(figure: Figure) -> bool:
    return figure.get_figwidth() <= _WIDEST_PRINT


def _last_line(error: Exception) -> str:
    return str(error).strip().rpartition("\n")[2]


def in_fewest_lines(text: str, split: str, inches: float) -> str:
    """`split` is the text with lines that end where the sense does. It wins unless it has more."""
    return min(wrapped(split, inches), wrapped(text, inches), key=lambda way: way.count("\n"))
