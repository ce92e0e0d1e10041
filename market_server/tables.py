"""A table of text, for terminals, notebooks and papers. Nothing here knows of markets."""

import codecs
import re
import textwrap
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape
from itertools import zip_longest

WIDTH = 100  # where no terminal says otherwise
SHORT = 20  # rows


@dataclass(frozen=True, repr=False)
class Table:
    """Everything in it is plain text, which each form escapes in its own way."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Collection[str] = ()  # the headings of the columns that are set to the right
    title: Sequence[str] = ()  # lines
    footer: Sequence[tuple[str, str]] = ()  # names and values that belong to no one row
    notes: Sequence[str] = ()
    naming: int = 1  # how many of the first columns say which row it is
    conditions: Sequence[str] = ()  # what even LaTeX prints of the title, lest the figures mislead

    def to_text(self, width: int = WIDTH) -> str:
        """Columns that do not fit in the width go on below."""
        return text(self, width)

    def to_html(self) -> str:
        return html(self)

    def to_latex(self) -> str:
        """A `tabular` that needs booktabs. The title and notes are comments, for your caption."""
        return latex(self)

    def to_markdown(self) -> str:
        return markdown(self)

    def shortened(self) -> "Table":
        """Only the first and last rows of a long table."""
        if (hidden := len(self.rows) - SHORT) <= 1:
            return self
        rows = [*self.rows[: SHORT // 2], ["…"] * len(self.headings), *self.rows[-SHORT // 2 :]]
        return replace(self, rows=rows, notes=[f"{hidden:,} rows are left out.", *self.notes])

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()


class Shown:
    """Shows as a short table, in HTML in a notebook. A dataclass must say `repr=False`."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().shortened().to_text()

    def _repr_html_(self) -> str:
        return self._table().shortened().to_html()


RESPELL = "bandit-market-respell"  # as the `errors` of an encoding

_GAP = "  "
_FOLDED = 20  # text is folded down to this width before any column goes below
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029]")
_LIKENESSES = {"×": "x", "–": "-", "−": "-", "─": "-", "±": "+/-", "·": ".", "→": "->"}
_LIKENESSES |= {"…": "...", "≤": "<=", "≥": ">=", "²": "^2"}


def text(table: "Table", width: int, encoding: str = "utf-8") -> str:
    def spelled(text: str) -> str:
        return printable(text).encode(encoding, RESPELL).decode(encoding, "surrogateescape")

    def wrapped(lines: Sequence[str]) -> list[str]:
        return [part for line in lines for part in _fold(spelled(line), width, whole_words=True)]

    columns = [list(map(spelled, cells)) for cells in zip(table.headings, *table.rows, strict=True)]
    right = [heading in table.numeric for heading in table.headings]
    parts = [wrapped(table.title)]
    for widths in _blocks(columns, right, table.naming, width):
        head, *body = zip(*(columns[at] for at in widths), strict=True)
        layout = [(size, right[at]) for at, size in widths.items()]
        rows = (line for row in body for line in _lines(row, layout))
        parts.append([*_lines(head, layout, low=True), spelled("─") * _span(widths), *rows])
    names = max((len(name) for name, _ in table.footer), default=0)
    parts.append(wrapped([f"{name:{names}}{_GAP}{value}" for name, value in table.footer]))
    parts.append(wrapped(table.notes))
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def printable(text: str) -> str:
    """A name from elsewhere must not steer the terminal."""
    return _CONTROL.sub(" ", text)


def greek_name(letter: str) -> str | None:
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    name = found and found[2].replace("LAMDA", "LAMBDA")
    return name and (name.lower() if letter.islower() else name.title())


def _blocks(
    columns: list[list[str]], right: list[bool], naming: int, width: int
) -> Iterator[dict[int, int]]:
    """The widths of the columns that stand side by side. Those that name the rows are repeated."""
    full = [max(_size(line) for cell in cells for line in cell.split("\n")) for cells in columns]
    least = [
        max(map(_size, [*cells[1:], *cells[0].split()]), default=0)
        if numbers
        else min(size, _FOLDED)
        for cells, numbers, size in zip(columns, right, full, strict=True)
    ]

    def fitted(chosen: list[int]) -> dict[int, int]:
        widths = {at: full[at] for at in chosen}
        for floors in least, [size if right[at] else 1 for at, size in enumerate(least)]:
            while _span(widths) > width and (wide := [c for c in chosen if widths[c] > floors[c]]):
                widths[max(wide, key=widths.__getitem__)] -= 1
        return widths

    names = list(range(naming))
    # Where they would leave no room, they stand only once, and the rows keep their order.
    repeated = names if naming == 1 or _span({at: least[at] for at in names}) < width - 16 else []
    chosen: list[int] = []
    for at in range(len(columns)):
        if len(chosen) > len(repeated) and _span({c: least[c] for c in [*chosen, at]}) > width:
            yield fitted(chosen)
            chosen = [*repeated]
        chosen.append(at)
    if chosen:
        yield fitted(chosen)


def _span(widths: dict[int, int]) -> int:
    return sum(widths.values()) + len(_GAP) * (len(widths) - 1)


def _lines(row: Sequence[str], layout: list[tuple[int, bool]], low: bool = False) -> list[str]:
    """Cells of several lines start level, or if `low` end level."""
    step = -1 if low else 1
    folded = [_fold(cell, size)[::step] for cell, (size, _) in zip(row, layout, strict=True)]
    return [
        _GAP.join(_padded(part, *place) for part, place in zip(line, layout, strict=True)).rstrip()
        for line in zip_longest(*folded, fillvalue="")
    ][::step]


def _padded(text: str, size: int, right: bool) -> str:
    room = " " * (size - _size(text))
    return room + text if right else text + room


def _fold(cell: str, size: int, whole_words: bool = False) -> list[str]:
    lines = []
    for line in cell.split("\n"):
        if _size(line) <= size:
            lines.append(line)
        else:
            letters = max(1, size * len(line) // _size(line))
            lines += textwrap.wrap(line, letters, break_long_words=not whole_words)
    return lines


def _size(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len  # slow to load

    return cell_len(text)


def _respell(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    if "\udc80" <= letter <= "\udcff":  # a byte of a file's name, which goes out as it came in
        return bytes([ord(letter) & 0xFF]), error.start + 1
    escaped = letter.encode("ascii", "backslashreplace").decode()
    return _LIKENESSES.get(letter) or greek_name(letter) or escaped, error.start + 1


codecs.register_error(RESPELL, _respell)


_LATEX = {letter: f"\\{letter}" for letter in "&%$#_{}"}
_LATEX |= {letter: f"{{{letter}}}" for letter in "[]*"}  # or a row's \\ would take them for its own
_LATEX |= {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "…": r"\dots{}",
    "–": "--",
    "−": "$-$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
}
# The other letters look like Latin ones, and have no command.
_LATEX |= {letter: f"$\\{greek_name(letter)}$" for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"}
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&~$#]")


def html(table: "Table", marked: Collection[int] = ()) -> str:
    """The `marked` rows get a class of that name."""

    def row(cells: Sequence[str], tag: str) -> str:
        sides = ("right" if heading in table.numeric else "left" for heading in table.headings)
        pairs = zip(sides, map(_html, cells), strict=True)
        return "".join(f'<{tag} style="text-align:{side}">{text}</{tag}>' for side, text in pairs)

    title, notes = ("<br>".join(map(_html, lines)) for lines in (table.title, table.notes))
    span = f'style="text-align:left" colspan="{len(table.headings)}"'
    lines = [
        '<div class="tex2jax_ignore mathjax_ignore">',
        f"<p>{title}</p>" if title else "",
        '<table style="margin-left:0">',
        f"<thead><tr>{row(table.headings, 'th')}</tr></thead><tbody>",
        *(
            ('<tr class="marked">' if at in marked else "<tr>") + f"{row(cells, 'td')}</tr>"
            for at, cells in enumerate(table.rows)
        ),
        "</tbody><tfoot>",
        *(f"<tr><td {span}><b>{_html(k)}</b> {_html(v)}</td></tr>" for k, v in table.footer),
        "</tfoot></table>",
        f"<p><small>{notes}</small></p>" if notes else "",
        "</div>",
    ]
    return "\n".join(filter(None, lines))


def latex(table: "Table") -> str:
    def row(cells: Iterable[str]) -> str:
        return " & ".join(cells) + r" \\"

    right = [heading in table.numeric for heading in table.headings]
    lines = [
        *(f"% {_one_line(line)}" for line in (*table.title, *table.notes)),
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{{''.join('lr'[numbers] for numbers in right)}}}",
        r"\toprule",
        row(map(_latex_heading, table.headings, right)),
        r"\midrule",
        *(row(map(_latex, cells, right)) for cells in table.rows),
        *[r"\midrule"] * bool(table.footer),
        *(
            rf"\multicolumn{{{len(right)}}}{{l}}{{{_latex(name)}: {_latex(value, True)}}} \\"
            for name, value in table.footer
        ),
        r"\bottomrule",
        *(rf"\multicolumn{{{len(right)}}}{{l}}{{{_latex(line)}}} \\" for line in table.conditions),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def markdown(table: "Table") -> str:
    def row(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    rule = ("---:" if heading in table.numeric else "---" for heading in table.headings)
    body = (row(map(_markdown, cells)) for cells in table.rows)
    parts = [
        "; ".join(map(_markdown, table.title)),
        "\n".join([row(map(_markdown, table.headings)), row(rule), *body]),
        "\n".join(f"- {_markdown(name)}: {_markdown(value)}" for name, value in table.footer),
        "\n".join(map(_markdown, table.notes)),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _one_line(text: str) -> str:
    return " ".join(printable(text).split())


def _html(text: str) -> str:
    """A dollar sign in an element of its own starts no formula in a notebook."""
    return escape(printable(text)).replace("$", "<span>$</span>").replace("\n", "<br>")


def _latex(text: str, numbers: bool = False) -> str:
    text = _one_line(text.replace("-", "−") if numbers else text)
    parts = re.split(r"(?<=-)(?=-)", text)  # two hyphens would make a dash
    return "{}".join("".join(_LATEX.get(letter, letter) for letter in part) for part in parts)


def _latex_heading(heading: str, right: bool) -> str:
    lines = r" \\ ".join(map(_latex, heading.split("\n")))
    stacked = rf"\begin{{tabular}}[b]{{@{{}}{'lr'[right]}@{{}}}}{lines}\end{{tabular}}"
    return stacked if "\n" in heading else lines


def _markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", _one_line(text))
