"""Each file as people save it is compared with the clean one."""

import codecs
import json
import unicodedata
import zipfile

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from market_server.files import load_market, market_to_dict
from market_server.files.documents import parse
from market_server.files.text import MAX_BYTES
from protocol.errors import InputError

CLEAN = {
    "version": 1,
    "rewards": "bernoulli",
    "means": {"José": {"1": 1.0, "007": 0.25}, "no": {"1": 0.125, "007": 0.5}},
    "arm_preferences": {"1": ["no", "José"], "007": ["José", "no"]},
}
JSON = json.dumps(CLEAN, ensure_ascii=False, indent=1)
YAML = """\
means:
  José: {1: 1, 007: .25}
  no: {1: 125e-3, 007: 0.5}
arm_preferences:
  1: [no, José]
  007:
    - José
    - no
"""
TOML = """\
[means]
"José" = {1 = 1, 007 = 0.25}
no = {1 = 0.125, 007 = 0.5}
[arm_preferences]
1 = ["no", "José"]
007 = ["José", "no"]
"""
CSV = """\
agent,arm,mean,arm_rank
José,1,1,2
José,007,0.25,1
no,1,0.125,1
no,007,0.5,2
"""
TEXTS = {"json": JSON, "yaml": YAML, "toml": TOML, "csv": CSV, "tsv": CSV.replace(",", "\t")}
CELLS = [line.split(",") for line in CSV.splitlines()]


@pytest.fixture
def load(tmp_path):
    def read(suffix, content, **options):
        path = tmp_path / f"market.{suffix}"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return market_to_dict(load_market(path, **options))

    return read


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


SAVES = {
    "clean": str.encode,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "mac line ends": lambda text: text.replace("\n", "\r"),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
}


@pytest.mark.parametrize("suffix", TEXTS)
@pytest.mark.parametrize("save", SAVES)
def test_every_format_in_every_encoding_gives_the_clean_market(load, suffix, save):
    assert load(suffix, SAVES[save](TEXTS[suffix])) == CLEAN


TABLES = {
    "semicolons and decimal commas": CSV.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CSV.replace("0.25", '"0,25"'),
    "case and spaces in the header": CSV.replace(
        "agent,arm,mean,arm_rank", " Agent ,ARM, Mean,Arm Rank"
    ),
    "spaces around cells": CSV.replace(",", " , "),
    "a title": 'Pilot; "spring", 2024\n,,,\n\n' + CSV,
    "a title that starts with a quote": '"Pilot" study\n' + CSV,
    "a separator line": "sep=;\n" + CSV.replace(",", ";"),
    "empty rows": CSV.replace("\n", "\n\n,,,\n"),
    "an index column and a trailing comma": "".join(f",{row},\n" for row in CSV.splitlines()),
    "other columns": "".join(f'"a;b\nc",{row}\n' for row in CSV.splitlines()),
    "ids as floats": CSV.replace("no,1,", "no,1.0,").replace(",2\n", ",2.0\n"),
    "ids with decimal commas": CSV.replace(",", ";").replace("no;1;", "no;1,0;"),
    "float noise": CSV.replace("1,1,2", "1,1.0000000000000004,2"),
    "percentages": CSV.replace("0.25", "25%"),
    "ranks from zero": CSV.replace(",1\n", ",0\n").replace(",2\n", ",1\n"),
    "the last rank left blank": CSV.replace(",2\n", ",\n"),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_as_people_save_it_gives_the_clean_market(load, kind):
    assert load("csv", TABLES[kind]) == CLEAN


def test_a_code_page_is_noticed_when_its_first_odd_byte_is_4_mb_in(load, caplog):
    header, body = CSV.split("\n", 1)
    text = header + "\n" + (" " * 4095 + "\n") * 1100 + body
    assert load("csv", text.encode("cp1252")) == CLEAN
    assert "read as Windows-1252: line 1102 has 'José" in caplog.text


def test_another_alphabet_is_never_guessed_but_can_be_named(load):
    data = CSV.replace("José", "Иван").encode("cp1251")
    with pytest.raises(InputError, match=r"line 2 is not UTF-8.*--encoding"):
        load("csv", data)
    assert list(load("csv", data, encoding="cp1251")["means"]) == ["Иван", "no"]
    with pytest.raises(InputError, match="no text encoding called 'cyrilic'"):
        load("csv", data, encoding="cyrilic")


def test_a_workbook_gives_the_clean_market_from_the_sheet_that_holds_it(load):
    rows = [["Pilot"], [], CELLS[0], ["José", 1, 1, 2], [], *CELLS[2:]]
    assert load("xlsx", workbook(notes=[["see", "next"]], data=rows)) == CLEAN


def test_two_sheets_that_fit_need_a_choice(load):
    book = workbook(old=CELLS[:3], new=CELLS)
    with pytest.raises(InputError, match=r"'old', 'new'.*--sheet"):
        load("xlsx", book)
    assert load("xlsx", book, sheet="new") == CLEAN


def test_a_formula_gives_its_saved_value_and_is_refused_without_one(load, tmp_path):
    with pytest.raises(InputError, match="cell C5 is a formula with no saved value"):
        load("xlsx", workbook(data=[*CELLS[:4], ["no", "007", "=1/2", 2]]))
    with (
        zipfile.ZipFile(tmp_path / "market.xlsx") as old,
        zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new,
    ):
        for part in old.namelist():
            new.writestr(
                part,
                old.read(part)
                .replace(b"</f>", b"</f><v>0.5</v>")
                .replace(b"<v />", b"")
                .replace(b"<v></v>", b""),
            )
    assert market_to_dict(load_market(tmp_path / "saved.xlsx")) == CLEAN


def test_yaml_anchors_and_merges_are_followed(load):
    market = load(
        "yml",
        "means:\n  a: &base {x: .1, y: .2}\n  b: {y: .9, <<: *base}\n"
        "arm_preferences: {x: &order [b, a], y: *order}",
    )
    assert market["means"]["b"] == {"x": 0.1, "y": 0.9}
    assert market["arm_preferences"]["y"] == ["b", "a"]


ALIAS_BOMB = "a0: &a0 [x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)
)
MERGE_BOMB = "a0: &a0 {x: 1}\n" + "".join(
    f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}]}}\n" for n in range(60)
)
WRONG = [
    ("json", JSON.replace('"007": 0.5', '"1": 0.5'), "means: 'no': the key '1' is a duplicate"),
    ("json", JSON.replace("0.5", "NaN"), "means: 'no': '007': nan is not a finite number"),
    ("json", JSON.replace("0.5", "5"), "agent 'no' has the mean 5.0 at arm '007'"),
    ("json", JSON[:-9], r"line \d+, column \d+: not valid JSON"),
    ("json", "[" * 100_000, "nested"),
    ("json", "1" * 5000, "too many digits"),
    ("json", " \n", "the file is empty"),
    ("json", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not UTF-8"),
    ("yaml", YAML + "  1: [no]", "line 9: the key '1' is a duplicate"),
    ("yaml", YAML.replace("0.5", ".nan"), "'.nan' is not a number"),
    ("yaml", YAML.replace("0.5", "0,5"), "means: 'no': there is no arm '5'"),
    ("yaml", YAML + "---\n" + YAML, "2 YAML documents"),
    ("yaml", "means: [a\nb: c", "line 2: not valid YAML"),
    ("yaml", "means: &a [*a]", "no finished anchor"),
    ("yaml", "[" * 100_000, "nested more than 20"),
    ("yaml", ALIAS_BOMB, "aliases expand past the limit"),
    ("yaml", MERGE_BOMB, "aliases expand past the limit"),
    ("toml", TOML + '1 = ["no"]\n', "Duplicate key.*line 7"),
    ("toml", "a = " + "[" * 100_000, "nested"),
    ("toml", "a." * 100_000 + "a = 1", "nested"),
    ("csv", CSV.replace("arm_rank", "rank"), "row 1: there is no column 'arm_rank' among 'agent'"),
    ("csv", CSV.replace("arm_rank", "arm_rank,mean"), "the column 'mean' is repeated"),
    ("csv", CSV + "no,1.0,0.3,1", "row 6: the pair of agent 'no' and arm '1' repeats row 4"),
    ("csv", CSV.replace("no,1,0.125,1\n", ""), "no row for agent 'no' and arm '1'"),
    ("csv", CSV.replace("no,1,", ",1,"), "row 4, column 'agent': a name is blank"),
    ("csv", CSV.replace("0.25", "high"), "row 3, column 'mean': 'high' is not a number"),
    ("csv", CSV.replace("0.25", "NaN"), "row 3: the mean is blank or NaN"),
    ("csv", CSV.replace("0.25", "2.5"), "row 3: the mean is not between 0 and 1"),
    ("csv", CSV.replace("0.25", "0,25"), "row 3 has 5 cells"),
    ("csv", CSV.replace("0.25", '"0.25'), "row 3: a double quote is out of place"),
    ("csv", CSV.replace("0.125", "0.5"), "agent 'no' has tied means"),
    ("csv", CSV.replace("0.5,2", "0.5,1"), "rows 3 and 5: arm '007' gives two agents the rank 1"),
    ("csv", CSV.replace("0.5,2", "0.5,1.5"), "row 5: arm_rank is not a whole number"),
    ("csv", CSV.splitlines()[0], "no rows below the header"),
    ("csv", CSV.encode() + "Zoë,1,0.3,3".encode("cp1252"), "line 6 is not UTF-8"),
    ("csv", CSV + "".join(f"{n},1,0,1\n" for n in range(3000)), "row 2004.*limit of 2,000"),
    ("xlsx", b"PK\x03\x04 cut short", "not a readable xlsx workbook"),
    ("xls", b"\xd0\xcf\x11\xe0", "save it as xlsx"),
    ("npz", b"PK\x03\x04", "NumPy .npz.*market_from_arrays"),
    ("csv", b"\x93NUMPY\x01\0", "NumPy .npy.*market_from_arrays"),
    ("bin", b"MATLAB 5.0 MAT-file\0", "MATLAB.*market_from_arrays"),
    (
        "csv",
        "agent,arm,mean,arm_rank,capacity\na,x,0,1,2\nb,x,0,2,3",
        "rows 2 and 3 give arm 'x' the capacities 2 and 3",
    ),
    ("dat", CSV, "the name must end in"),
]


@pytest.mark.parametrize(
    ("suffix", "content", "cause"), WRONG, ids=[f"{s} {c}" for s, _, c in WRONG]
)
def test_a_wrong_file_gets_one_line_with_its_name_the_place_and_the_cause(
    load, suffix, content, cause
):
    with pytest.raises(InputError, match=rf"market\.{suffix}: .*{cause}") as refusal:
        load(suffix, content)
    assert "\n" not in str(refusal.value)


def test_a_missing_or_oversized_file_is_refused(tmp_path):
    path = tmp_path / "market.json"
    with pytest.raises(InputError, match="cannot be read: No such file"):
        load_market(path)
    with path.open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 256 MiB"):
        load_market(path)


def test_a_workbook_that_unpacks_past_the_limit_is_refused(load, monkeypatch):
    monkeypatch.setattr("market_server.files.xlsx.MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks past the limit"):
        load("xlsx", workbook(data=[[f"{n}" + "x" * 30_000] for n in range(40)]))


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(list(TEXTS)), st.integers(0, 220), st.integers(0, 8), st.binary(max_size=4))
def test_a_damaged_file_loads_or_gets_one_line(load, suffix, at, cut, junk):
    data = TEXTS[suffix].encode()
    at %= len(data)
    try:
        load(suffix, data[:at] + junk + data[at + cut :])
    except InputError as error:
        assert "\n" not in str(error)


def test_a_table_may_have_capacities_refusals_and_arm_means_in_place_of_ranks(load):
    rows = "ann;x;0,9;0,2;2\nann;y;0,4;Refused;\nbob;x;0,8;0,6;\nbob;y;0,1;0,5;\n"
    saved = load("csv", "agent;arm;mean;Arm mean;Capacity\n" + rows)
    assert saved["capacities"] == {"x": 2, "y": 1}
    assert saved["arm_means"] == {"x": {"ann": 0.2, "bob": 0.6}, "y": {"bob": 0.5}}
    assert saved["arm_preferences"] == {"x": ["bob", "ann"], "y": ["bob"]}


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("1e999", "column 'mean'.*not a number"), ("1_0", "not a number"), ('"1,000"', "thousands")],
)
def test_a_wrong_cell_far_down_a_long_table_is_found(load, cell, cause):
    rows = [f"{n},x,0.5,{n}" for n in range(900)]
    rows[700] = f"700,x,{cell},700"
    with pytest.raises(InputError, match=f"row 702.*{cause}"):
        load("csv", "\n".join(["agent,arm,mean,arm_rank", *rows]))


def test_an_error_carries_the_option_that_cures_it(tmp_path):
    (tmp_path / "m.csv").write_bytes("agent,arm,mean,arm_rank\nЮлия,x,0.5,1\n".encode("cp1251"))
    with pytest.raises(InputError, match="--encoding") as error:
        load_market(tmp_path / "m.csv")
    assert error.value.options == ("encoding",)


@pytest.mark.parametrize(
    ("suffix", "line"), [(".json", '"s{}":[],'), (".yaml", "s{}: [\n"), (".toml", "s{} = [\n")]
)
def test_a_document_with_too_many_names_is_refused_unparsed(tmp_path, suffix, line):
    (path := tmp_path / f"m{suffix}").write_text("".join(map(line.format, range(13_000))))
    with pytest.raises(InputError, match="more than 12,000 names"):
        load_market(path)


@pytest.mark.parametrize(
    ("suffix", "text", "line"),
    [
        (".json", '{"description": "%s"}', '\\"s{}\\": 1, '),
        (".yaml", "description: |\n%s", "  s{}: 1\n"),
        (".yaml", "%sdescription: x", "# s{}: 1\n"),
        (".toml", "description = '''%s'''", "s{} = 1\n"),
    ],
)
def test_comments_and_descriptions_hold_no_names(suffix, text, line):
    assert [*parse(text % "".join(map(line.format, range(13_000))), suffix)] == ["description"]
