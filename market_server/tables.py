"""A table of text, for terminals, notebooks and papers. Nothing here knows of markets."""

import codecs
import logging
import re
import textwrap
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape
from itertools import groupby, zip_longest

log = logging.getLogger(__name__)

WIDTH = 100  # where no terminal says otherwise
SHORT = 20  # rows


@dataclass(frozen=True, repr=False)
class Table:
    """A table of plain text, which each form escapes in its own way.

    Attributes:
        headings: One for each column. A heading may have several lines.
        rows: The cells.
        numeric: The headings of the columns that are set to the right.
        title: The lines above the table.
        footer: Names and values that belong to no one row.
        notes: The lines below the table.
        naming: How many of the first columns say which row it is.
        conditions: What LaTeX prints below the table, since the numbers would mislead without it.
        compact: Whether LaTeX sets it in small type, with its first column as headings of rows.
    """

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Collection[str] = ()
    title: Sequence[str] = ()
    footer: Sequence[tuple[str, str]] = ()
    notes: Sequence[str] = ()
    naming: int = 1
    conditions: Sequence[str] = ()
    compact: bool = False

    def to_text(self, width: int = WIDTH) -> str:
        """Write it for a terminal.

        Args:
            width: In characters. Columns that do not fit go on below.

        Returns:
            The text.
        """
        return text(self, width)

    def to_html(self) -> str:
        """Write it as HTML.

        Returns:
            A `div` with the title, the table and the notes.
        """
        return html(self)

    def to_latex(self) -> str:
        """Write it as LaTeX. A warning is logged if it has letters that pdfLaTeX cannot print.

        Returns:
            A `tabular` that needs booktabs. The title and notes are comments, for your caption.
        """
        return latex(self)

    def to_markdown(self) -> str:
        """Write it as Markdown.

        Returns:
            The title, a table in GitHub's syntax, and the notes.
        """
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


def text(table: Table, width: int, encoding: str = "utf-8") -> str:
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
        _least_width(cells) if numbers else min(size, _FOLDED)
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


def _least_width(numbers: list[str]) -> int:
    """Of a column whose heading may be folded, but whose numbers may not."""
    heading, *cells = numbers
    return max(map(_size, [*cells, *heading.split()]), default=0)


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
            lines += textwrap.wrap(
                line, letters, break_long_words=not whole_words, break_on_hyphens=not whole_words
            )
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


def html(table: Table, marked: Collection[int] = ()) -> str:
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


def _html(text: str) -> str:
    """A dollar sign in an element of its own starts no formula in a notebook."""
    return escape(printable(text)).replace("$", "<span>$</span>").replace("\n", "<br>")


def markdown(table: Table) -> str:
    def row(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    rule = ("---:" if heading in table.numeric else "---" for heading in table.headings)
    body = (row(map(_markdown, cells)) for cells in table.rows)
    parts = [
        _markdown_line("; ".join(table.title)),
        "\n".join([row(map(_markdown, table.headings)), row(rule), *body]),
        "\n".join(f"- {_markdown_line(name)}: {_markdown(value)}" for name, value in table.footer),
        "\n".join(map(_markdown_line, table.notes)),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$#]", r"\\\g<0>", _one_line(text))


def _markdown_line(text: str) -> str:
    """Its first characters must not start a list, or underline the line above."""
    return re.sub(r"^(?=[-+=])|^\d+(?=[.)]( |$))", r"\g<0>\\", _markdown(text))


def _one_line(text: str) -> str:
    return " ".join(printable(text).split())


_MATH = {
    "−": "-", "±": r"\pm", "∓": r"\mp", "×": r"\times", "÷": r"\div", "·": r"\cdot", "⋅": r"\cdot",
    "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "≈": r"\approx", "≃": r"\simeq", "≡": r"\equiv",
    "\N{TILDE OPERATOR}": r"\sim", "∝": r"\propto", "≪": r"\ll", "≫": r"\gg", "≺": r"\prec",
    "≻": r"\succ", "√": r"\surd", "∞": r"\infty", "∑": r"\sum", "∏": r"\prod", "∫": r"\int",
    "∂": r"\partial", "∇": r"\nabla", "∆": r"\Delta", "∈": r"\in", "∉": r"\notin",
    "⊂": r"\subset", "⊆": r"\subseteq", "\N{UNION}": r"\cup", "∩": r"\cap", "∅": r"\emptyset",
    "∀": r"\forall", "∃": r"\exists", "∧": r"\wedge", "\N{LOGICAL OR}": r"\vee", "→": r"\to",
    "←": r"\gets", "↔": r"\leftrightarrow", "↑": r"\uparrow", "↓": r"\downarrow",
    "⇒": r"\Rightarrow", "⌊": r"\lfloor", "⌋": r"\rfloor", "⌈": r"\lceil", "⌉": r"\rceil",
    "⟨": r"\langle", "⟩": r"\rangle", "\N{PRIME}": "'", "\N{ASTERISK OPERATOR}": "*",
    "★": r"\star", "⋆": r"\star", "\N{SCRIPT SMALL L}": r"\ell", "ϵ": r"\epsilon", "ϕ": r"\phi",
}  # fmt: skip
# The other Greek letters look like Latin ones, and have no command.
_MATH |= {letter: f"\\{greek_name(letter)}" for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"}
_MATH |= {
    small: f"^{{{plain}}}" for small, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)
}
_MATH |= {small: f"_{{{plain}}}" for plain, small in enumerate("₀₁₂₃₄₅₆₇₈₉")}

_LATEX = {letter: f"${formula}$" for letter, formula in _MATH.items()}
_LATEX |= {letter: f"\\{letter}" for letter in "&%$#_{}"}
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
}
_ESCAPES = str.maketrans(_LATEX)
# What stops pdfLaTeX when it has no packages: a few letters of Europe, and nearly all after them.
_BEYOND_PDFLATEX = re.compile(
    r"[«»ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų]|[^\x00-\u017eȘșȚț\u2018\u2019“”—•†‡€™]"
)
_GREEK_WORD = re.compile(r"([\u0370-\u03ff\u1f00-\u1fff]{2,})")  # one Greek letter is a symbol
_COMPACT_NAME = 22  # characters in a line


def latex(table: Table) -> str:
    skipped = 1 if table.compact else 0  # the first column then heads groups of rows
    headings = table.headings[skipped:]
    sides = ["r" if heading in table.numeric else "l" for heading in headings]

    def across(text: str) -> str:
        return rf"\multicolumn{{{len(sides)}}}{{{'@{}l' if table.compact else 'l'}}}{{{text}}} \\"

    def row(cells: Sequence[str]) -> str:
        texts = [_latex(cell, side == "r") for cell, side in zip(cells, sides, strict=True)]
        if table.compact:
            texts[0] = _stacked(_folded_name(cells[0]), "l", "t")
        return " & ".join(texts) + r" \\"

    body = [
        r"\toprule",
        " & ".join(
            _stacked(h.split("\n"), side, "b") for h, side in zip(headings, sides, strict=True)
        )
        + r" \\",
    ]
    if table.compact:
        for name, rows in groupby(table.rows, lambda cells: cells[0]):
            body += [r"\midrule", across(rf"\emph{{{_latex(f'{table.headings[0]}: {name}')}}}")]
            body += [row(cells[1:]) for cells in rows]
    else:
        body += [r"\midrule", *map(row, table.rows)]
    if table.footer:
        body.append(r"\midrule")
        body += [across(f"{_latex(name)}: {_latex(value, True)}") for name, value in table.footer]
    body += [r"\bottomrule", *(across(_latex(line)) for line in table.conditions)]

    columns = f"@{{}}{''.join(sides)}@{{}}" if table.compact else "".join(sides)
    body = [rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}"]
    if table.compact:
        body = [r"{\footnotesize\setlength{\tabcolsep}{2pt}%", *body[:-1], body[-1] + "}"]
    comments = [*table.title, *table.notes, r"Needs \usepackage{booktabs}."]
    if letters := "".join(dict.fromkeys(_BEYOND_PDFLATEX.findall("".join(body)))):
        notice = (
            f"pdfLaTeX cannot print some letters of this table ({letters:.20}): compile it with"
            " LuaLaTeX, with fontspec and a font that has them"
        )
        log.warning("%s", notice)
        comments.append(notice)
    return "\n".join([*(f"% {_one_line(line)}" for line in comments), *body]) + "\n"


def _latex(text: str, numbers: bool = False) -> str:
    text = unicodedata.normalize("NFC", _one_line(text))
    if numbers:
        text = text.replace("-", "−")
    escaped = ""
    for part in _GREEK_WORD.split(text):
        if _GREEK_WORD.fullmatch(part):
            escaped += part
        else:
            pieces = re.split(r"(?<=-)(?=-)", part)  # two hyphens would make a dash
            escaped += "{}".join(piece.translate(_ESCAPES) for piece in pieces)
    return escaped


def _stacked(lines: Sequence[str], side: str, level: str) -> str:
    """One cell. Its top line ("t") or its bottom line ("b") is level with the row."""
    text = r" \\ ".join(map(_latex, lines))
    if len(lines) == 1:
        return text
    return rf"\begin{{tabular}}[{level}]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"


def _folded_name(name: str) -> list[str]:
    """Lines end after a colon or a comma where they can."""
    lines = [""]
    for part in re.findall(rf"[^:,]{{0,{_COMPACT_NAME - 1}}}.", _one_line(name)):
        if len(lines[-1] + part) > _COMPACT_NAME:
            lines.append("")
        lines[-1] += part
    return lines
