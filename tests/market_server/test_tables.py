import re
from collections import Counter
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from market_server.tables import Table, text

NAMES = ["<b>a&b</b>", "$x_1$ 50% #1", "[1]*|`\\", "~^{}--α", "__init__.py:f"]
AWKWARD = Table(["name", "x_y"], [[name, "-1.5 ± 2"] for name in NAMES], ["x_y"], ["<i>\n"])


def cells_in(html):
    return ["".join(cell.itertext()) for cell in ElementTree.fromstring(html).iter("td")]


def test_html_and_markdown_read_back_as_the_names():
    rendered = MarkdownIt().enable(["table", "strikethrough"]).render(AWKWARD.to_markdown())
    assert cells_in(f"<div>{rendered}</div>")[::2] == NAMES
    assert cells_in(AWKWARD.to_html().replace("<br>", ""))[::2] == NAMES


def test_latex_takes_no_name_for_a_command():
    assert AWKWARD.to_latex().splitlines()[2:] == [
        r"\begin{tabular}{lr}",
        r"\toprule",
        r"name & x\_y \\",
        r"\midrule",
        *(
            name + r" & $-$1.5 $\pm$ 2 \\"
            for name in (
                r"\textless{}b\textgreater{}a\&b\textless{}/b\textgreater{}",
                r"\$x\_1\$ 50\% \#1",
                r"{[}1{]}{*}\textbar{}\textasciigrave{}\textbackslash{}",
                r"\textasciitilde{}\textasciicircum{}\{\}-{}-$\alpha$",
                r"\_\_init\_\_.py:f",
            )
        ),
        r"\bottomrule",
        r"\end{tabular}",
    ]


@pytest.mark.parametrize(
    ("name", "printed", "needs_lualatex"),
    [
        ("Δ≈√T₁", r"$\Delta$$\approx$$\surd$T$_{1}$", False),
        ("ε-greedy", r"$\epsilon$-greedy", False),
        ("Rene\u0301 Dvořák", "René Dvořák", False),
        ("Ελένη", "Ελένη", True),
        ("Nguyễn", "Nguyễn", True),
        ("Wałęsa", "Wałęsa", True),
        ("東京", "東京", True),
    ],
)
def test_latex_maps_symbols_and_leaves_words_alone(name, printed, needs_lualatex, caplog):
    made = Table(["name"], [[name]]).to_latex()
    assert f"\n{printed} \\\\\n" in made
    assert ("LuaLaTeX" in caplog.text) == ("LuaLaTeX" in made) == needs_lualatex


@pytest.mark.parametrize(
    "line", ["+ T: told", "- so", "1. first", "2) second", "===", "> 3", "* a"]
)
def test_a_line_of_markdown_starts_no_list(line):
    made = Table(["n"], [], title=[line], notes=["Note", line]).to_markdown()
    page = ElementTree.fromstring(f"<div>{MarkdownIt().enable('table').render(made)}</div>")
    assert [each.text for each in page if each.tag != "table"] == [line, f"Note\n{line}"]


@given(
    st.lists(st.integers(1, 60), min_size=1, max_size=3),
    st.lists(st.integers(1, 16), max_size=8),
    st.integers(30, 120),
)
def test_at_any_width_no_letter_is_lost_and_no_number_is_folded(words, numbers, width):
    names = [letter * size for letter, size in zip("abc", words, strict=False)]
    figures = [str(digit) * size for digit, size in enumerate(numbers)]
    headings = ["N"] * len(names) + ["F"] * len(figures)
    shown = Table(headings, [names + figures], ["F"], naming=len(names)).to_text(width)
    assert max(map(len, shown.splitlines())) <= width
    assert not Counter("".join(names)) - Counter(shown)
    assert re.findall(r"\d+", shown) == figures


@pytest.mark.parametrize("encoding", ["ascii", "latin-1"])
def test_what_a_terminal_lacks_is_spelled_out_and_columns_stay_in_line(encoding):
    table = Table(["γ", "25–75%"], [["東", "1 ± 2"], ["\x1b[2J", "3"]], ["25–75%"])
    lines = text(table, 80, encoding).encode(encoding).splitlines()
    assert lines[0].split() == [b"gamma", b"25-75%"] and lines[2].startswith(rb"\u6771")
    assert len(set(map(len, lines))) == 1 and b"\x1b" not in lines[3]


def test_a_long_table_is_shortened_to_its_ends():
    short = Table(["n"], [[str(n)] for n in range(900)]).shortened()
    assert [row[0] for row in short.rows] == [*"0123456789", "…", *map(str, range(890, 900))]
    assert "880 rows are left out" in repr(short)
