"""A workbook means what its owner sees."""

import datetime
import re
import zipfile

import openpyxl
import pytest

from bandit_market import import_choices, import_matrices, import_pairs
from market_server.files.xlsx import Workbook
from protocol.errors import InputError

COLUMNS = {"agent": "who", "arm": "site", "agent_score": "gave", "arm_score": "got"}
PAIRS = [["who", "site", "gave", "got"], ["eve", "Dock", 7, 1], ["eve", "Farm", 3, 2]]
CHOICES = [["name", "choice 1", "choice 2"], ["eve", "Dock", "Farm"], ["fox", "Farm", "Dock"]]


@pytest.fixture
def save(tmp_path):
    def save(rows=None, *, merge=(), edits=(), **sheets):
        """`edits` change the XML, to what other programs write."""
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, records in (sheets or {"data": rows}).items():
            sheet = book.create_sheet(title)
            for record in records:
                sheet.append(record)
            for area in merge:
                sheet.merge_cells(area)
        book.save(tmp_path / "plain.xlsx")
        with (
            zipfile.ZipFile(tmp_path / "plain.xlsx") as plain,
            zipfile.ZipFile(tmp_path / "book.xlsx", "w") as edited,
        ):
            parts = {name: plain.read(name).decode() for name in plain.namelist()}
            parts = {name: re.sub("<v ?/>|<v></v>", "<v/>", xml) for name, xml in parts.items()}
            for old, new in edits:
                assert old in "".join(parts.values())
                parts = {name: xml.replace(old, new) for name, xml in parts.items()}
            for name, xml in parts.items():
                edited.writestr(name, xml)
        return tmp_path / "book.xlsx"

    return save


def test_cells_are_the_text_that_a_spreadsheet_shows(save):
    row = ["Dock_x000D_", 7, 0.1, True, datetime.datetime(2025, 3, 4, 9), None, "bold"]
    rich = "<r><t>bo</t></r><r><t>ld</t></r><rPh><t>sound</t></rPh>"
    path = save([[], row], edits=[("<t>bold</t>", rich), (">0.1<", ">0.10000000000000001<")])
    assert dict(Workbook(path.read_bytes()).rows("data"))[2] == [
        *("Dock\r", "7", "0.1", "True", "2025-03-04 09:00:00", "", "bold")
    ]


def test_an_escaped_line_end_makes_no_second_arm(save):
    market = import_choices(save([*CHOICES, ["gil", "Dock_x000D_"]])).market
    assert market.arms == ("Dock", "Farm")


def test_a_merged_cell_stands_in_each_of_its_rows_and_a_merged_title_stays_a_title(save):
    rows = [["Scores"], *PAIRS, ["fox", "Dock", 5, 5], ["fox", "Farm", 9, 1]]
    market = import_pairs(save(rows, merge=["A1:D1", "A3:A4", "A5:A6", "C5:D5"]), **COLUMNS).market
    assert market.agent_rankings.tolist() == [[0, 1], [1, 0]]
    assert market.arm_rankings.tolist() == [[1, 0], [0, 1]]


def test_a_formula_that_was_never_calculated_is_refused_only_where_it_is_needed(save):
    rows = [[*PAIRS[0], "sum"], [*PAIRS[1], "=C2+D2"], PAIRS[2]]
    zero = "<v/>", "<v>0</v>"
    path = save(rows, edits=[zero])
    assert import_pairs(path, **COLUMNS).market.arms == ("Dock", "Farm")
    with pytest.raises(InputError, match="cell E2 is a formula with no saved value"):
        import_pairs(path, **COLUMNS | {"arm_score": "sum"})
    path = save(rows, edits=[zero, ('fullCalcOnLoad="1"', "")])
    assert import_pairs(path, **COLUMNS | {"arm_score": "sum"}).changes.arm_blanks == 1


def test_an_error_cell_is_refused_by_its_name(save):
    with pytest.raises(InputError, match="cell B4 holds the error #REF!"):
        import_choices(save([*CHOICES, ["gil", "#REF!", "Dock"]]))
    path = save([["name", "Dock", "Farm"], ["eve", 1, "#DIV/0!"], ["fox", 2, "#DIV/0!"]])
    with pytest.raises(InputError, match="cell C2 holds the error #DIV/0!"):
        import_matrices(path, path)


def test_the_sheet_with_the_answers_is_read_and_named(save, caplog):
    answers = [*CHOICES[1:], ["gil", "Dock", "Mine"]]
    sites = [["Site", "Capacity"], ["Dock", 2], ["Farm", 1]]
    path = save(Blank=CHOICES[:2], Sites=sites, Replies=answers)
    assert import_choices(path).market.agents == ("eve", "fox", "gil")
    assert "sheet 'Replies'" in caplog.text
    with pytest.raises(InputError, match=r"'Old', 'New' all fit.*--agent-sheet"):
        import_choices(save(Old=CHOICES, New=CHOICES))
