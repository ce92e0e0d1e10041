"""A table as HTML, LaTeX and Markdown. A name is only a name in each."""

import re
from collections.abc import Collection, Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from market_server.showing.plain import greek_name, printable

if TYPE_CHECKING:
    from market_server.showing.table import Table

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
