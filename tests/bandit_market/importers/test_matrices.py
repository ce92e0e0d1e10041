import json
import re

import openpyxl
import pytest

from bandit_market import describe, load_market, run
from bandit_market.importers import import_matrices, import_scores
from market_server.files import market_to_dict
from protocol.errors import InputError

GIVEN = "student,x,y,Café\n1,0.5,1,0\n2,0.25,0.75,\n"
RECEIVED = "student,x,y,Café\n1,3,1.5,7\n2,4,1,2\n"
CLEAN = market_to_dict(
    import_scores(
        [[0.5, 1, 0], [0.25, 0.75, None]],
        [[3, 1.5, 7], [4, 1, 2]],
        agents=["1", "2"],
        arms=["x", "y", "Café"],
    ).market
)


@pytest.fixture
def read(tmp_path):
    def read(received, **options):
        (tmp_path / "given.csv").write_bytes(GIVEN.encode())
        data = received if isinstance(received, bytes) else received.encode()
        (tmp_path / "received.csv").write_bytes(data)
        return import_matrices(tmp_path / "given.csv", tmp_path / "received.csv", **options).market

    return read


SAVES = {
    "clean": RECEIVED,
    "another order": "student,Café,x,y\n2,2,4,1\n1,7,3,1.5\n",
    "pandas, with an empty corner": ",x,y,Café\n1.0,3.0,1.5,7.0\n2.0,4.0,1.0,2.0\n",
    "european excel": RECEIVED.replace(",", ";").replace(".", ",").encode("cp1252"),
    "tabs in utf-16": RECEIVED.replace(",", "\t").encode("utf-16"),
    "a title and empty rows": "Scores; spring, 2019\n,,,\n" + RECEIVED.replace("\n", "\n\n"),
    "no header and no names": "3,1.5,7\n4,1,2\n",
    "numpy.savetxt": "3.0e+00 1.5e+00 7.0e+00\n4.0e+00 1.0e+00 2.0e+00\n",
    "numpy.savetxt with a header": "# x,y,Café\n2.5,1.5,7\n3,1,2\n",
    "R, with no corner": '"x"\t"y"\t"Café"\n"1"\t3\t1.5\t7\n"2"\t4\t1\t2\n',
    "R, with spaces and ids": '"id" "x" "y" "Café"\n"1" 2 4 1 2\n"2" 1 3 1.5 7\n',
    "pandas, with its index": ",id,x,y,Café\n0,1,3,1.5,7\n1,2,4,1,2\n",
    "pandas, twice over": ",Unnamed: 0,StudentID,x,y,Café\n0,0,1,3,1.5,7\n1,1,2,4,1,2\n",
    "a form": "Timestamp,Name,x,y,Café\n3/4/25 10:01,1,3,1.5,7\n3/4/25 10:02,2,4,1,2\n",
    "a second id": "student,Student number,x,y,Café\n1,901,3,1.5,7\n2,902,4,1,2\n",
    "remarks": "student,x,Major,y,Café,Notes\n1,3,art,1.5,7,late\n2,4,law,1,2,2\n",
    "names last": "x,y,Café,student\n3,1.5,7,1\n4,1,2,2\n",
    "capitals": RECEIVED.upper(),
    "empty columns around it": "".join(f",{row},,\n" for row in RECEIVED.splitlines()),
}


@pytest.mark.parametrize("kind", SAVES)
def test_a_matrix_as_people_save_it_gives_the_market_of_its_scores(read, kind):
    assert market_to_dict(read(SAVES[kind])) == CLEAN


def test_a_footnote_in_both_files_is_no_agent(tmp_path, caplog):
    for name, text in ("given", GIVEN), ("received", RECEIVED):
        (tmp_path / name).write_bytes(f"{text}Source: survey\n".encode())
    imported = import_matrices(tmp_path / "given", tmp_path / "received")
    assert market_to_dict(imported.market) == CLEAN
    assert "Skipped 'Source: survey'" in caplog.text


def test_both_matrices_can_be_sheets_of_one_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "both.xlsx"
    for title, text in ("given", GIVEN), ("received", RECEIVED):
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append([float(cell) if cell[:1].isdigit() else cell for cell in line.split(",")])
    book.save(path)
    imported = import_matrices(path, path, agent_sheet="given", arm_sheet="received")
    assert market_to_dict(imported.market) == CLEAN


def test_a_sample_follows_the_seed_and_keeps_the_scores_with_their_names(read):
    samples = [read(RECEIVED, arms=2, seed=seed) for seed in range(12)]
    assert {market.arms for market in samples} == {("x", "y"), ("x", "Café"), ("y", "Café")}
    assert read(RECEIVED, arms=2, seed=4).arms == samples[4].arms
    for sample in map(market_to_dict, samples):
        for arm, order in sample["arm_preferences"].items():
            assert order == CLEAN["arm_preferences"][arm]
            assert sample["means"]["1"][arm] == pytest.approx(CLEAN["means"]["1"][arm])


@pytest.mark.parametrize(
    ("received", "options", "cause"),
    [
        (RECEIVED.replace("y", "z"), {}, "received.csv does not match .*there is no arm 'y'"),
        (RECEIVED + "3,1,1,1", {}, "only it has the agent '3'"),
        (RECEIVED + "1.0,1,1,1", {}, "received.csv: row 4: agent '1' repeats row 2"),
        (RECEIVED.replace("y", "x"), {}, "row 1: arm 'x' is repeated"),
        (RECEIVED.replace("1.5", "good"), {}, "row 2, column 'y': 'good' is not a number"),
        ("arm,1,2\nx,3,4\ny,1.5,1\nCafé,7,2\n", {}, "both files need agents as rows"),
        ("3,4\n1.5,1\n7,2\n", {}, r"the shape \(2, 3\) and the arms' \(3, 2\)"),
        ("name,x,y,Café\nann,3,1,7,9\nbob,4,1,2,9\n", {}, "row 2 has 5 cells, and the header 4"),
        ("name,1st choice,2nd choice\n1,101,102\n", {}, "import choices"),
        ("name,Preference 1\n1,x\n", {}, "import choices"),
        ("x,y,Café\n1,high,1.5,7\n2,4,1,2\n", {}, "row 2, column 'x': 'high' is not a number"),
        ("ann,bob\nx,y\ny,\n", {}, "import choices"),
        ("arm,1,2,Capacity\nx,3,4,2\n", {}, "rows look like arms"),
        (RECEIVED, {"scale_seats": True}, "needs capacities"),
        (RECEIVED + "Total,7,2.5,9", {}, "the last row, 'Total', looks like a summary"),
        ("just a note\n", {}, "found no table"),
        (RECEIVED, {"agents": 3}, "cannot take 3 agents from the 2"),
    ],
)
def test_wrong_matrices_are_refused_with_the_place_and_the_cause(read, received, options, cause):
    with pytest.raises(InputError, match=cause):
        read(received, **options)


def test_a_sample_of_the_wpi_data_runs(shared):
    files = [shared / "data" / "wpi" / f"{side}_preference.csv" for side in ("student", "project")]
    assert import_matrices(*files).market.means.shape == (927, 47)
    market = import_matrices(*files, agents=20, arms=30).market
    assert market.means.shape == (20, 30)
    assert all(name.isdigit() for name in market.agents)
    assert run(market, rounds=100, trials=1, in_process=True).finished


@pytest.fixture
def both(tmp_path):
    def read(text, **options):
        (tmp_path / "m.csv").write_text(text)
        return import_matrices(tmp_path / "m.csv", tmp_path / "m.csv", **options).market

    return read


@pytest.mark.parametrize(
    ("text", "names", "agents", "arms", "notice"),
    [
        (".9,.5\n.2,.8\n", None, "a b", "1 2", "no header or names.*--names both"),
        ("0,1\n.9,.5\n.2,.8\n", None, "a b", "0 1", "no column of names.*--names both"),
        ("x,y\n.9,.5\n.2,.8\n", None, "a b", "x y", "no column of names"),
        ("ann,.9,.5\nbob,.2,.8\n", None, "ann bob", "1 2", "no header.*--names both"),
        ("x\ty\nann\t9\t4\nbob\t8\t6\n", None, "ann bob", "x y", "no corner"),
        ("x,y\n9,4\n8,6\n", None, "9 8", "y", "'x' as the agents.*--names arms"),
        ("x,y\n9,4\n8,6\n", "arms", "a b", "x y", ""),
        ("ann,9,4\nbob,8,6\n", None, "bob", "9 4", "as a header.*--names agents"),
        ("ann,9,4\nbob,8,6\n", "agents", "ann bob", "1 2", ""),
        (",.5,.1\n.2,.3,.9\n.4,.1,.8\n", None, "a b c", "1 2 3", "no header or names"),
        ("name,Field notes,y\nann,9,-\nbob,8,6\n", None, "ann bob", "Field notes y", ""),
        ("0,101,102\n7,9,4\n", "both", "7", "101 102", ""),
        ("state,ID,WA\nann,9,4\n", None, "ann", "WA", "left out the column 'ID'.*--names both"),
        ("state,ID,WA\nann,9,4\n", "both", "ann", "ID WA", ""),
    ],
)
def test_a_doubtful_table_says_how_it_was_taken_and_can_be_taken_the_other_way(
    both, caplog, text, names, agents, arms, notice
):
    market = both(text, names=names)
    assert (" ".join(market.agents), " ".join(market.arms)) == (agents, arms)
    assert re.search(notice, caplog.text)


def test_rankings_get_a_warning_until_they_are_declared(both, caplog):
    text = "student,x,y,z\nann,1,2,3\nbob,2,1,\ncy,1,1,3\n"
    assert both(text, ranks="agents").agent_rankings[:2].tolist() == [[0, 1, 2], [1, 0, 2]]
    assert "like a ranking" not in caplog.text
    assert both(text, arms=2).means.shape == (3, 2)
    assert re.search("looks like a ranking.*--ranks agents", caplog.text)


@pytest.mark.parametrize("title", ["Capacity", "seats:", "Max students"])
def test_a_row_of_capacities_gives_seats_and_is_no_agent(both, title):
    market = both(f"name,x,y\n{title},2,\nann,9,4\nbob,8,6\n")
    assert (market.agents, market.capacities.tolist()) == (("ann", "bob"), [2, 1])


def test_seats_are_scaled_to_a_sample_only_when_asked(both, caplog):
    text = "id,x,y,z\n" + "".join(f"{n},{n},5,7\n" for n in range(40))
    options = {"agents": 10, "capacities": [30, 9, 1]}
    assert both(text, **options).capacities.tolist() == [30, 9, 1]
    assert "--scale-seats" in caplog.text
    assert both(text, scale_seats=True, **options).capacities.tolist() == [7, 2, 1]
    assert "has 10 seats for 10 agents, and the whole 40 for 40" in caplog.text


def test_the_whole_wpi_year_gives_its_known_matchings(shared, cli, tmp_path):
    folder = shared / "data" / "wpi"
    files = [folder / f"{side}_preference.csv" for side in ("student", "project")]
    options = "--capacities", folder / "project_capacity.csv", "--refuse-at", 0, "--ties", "order"
    assert cli("import", "matrices", *files, *options, "-o", "wpi.json").returncode == 0
    found = describe(load_market(tmp_path / "wpi.json"))
    expected = json.loads((folder / "expected.json").read_text())
    assert expected == {"agent_optimal": found.agent_optimal, "arm_optimal": found.arm_optimal}


@pytest.mark.parametrize(
    ("heading", "again", "warned"), [("GPA", 0, True), ("Height", 1, True), ("Loom", 0, False)]
)
def test_a_fact_about_the_agents_becomes_an_arm_only_with_a_warning(
    tmp_path, caplog, heading, again, warned
):
    for name, shift in ("a.csv", 0), ("b.csv", 1):
        rows = [f"s{n},{n + shift},{3.5 - n + shift * (not again)}" for n in range(4)]
        (tmp_path / name).write_text("\n".join([f"name,Kiln,{heading}", *rows]))
    assert import_matrices(tmp_path / "a.csv", tmp_path / "b.csv").market.arms == ("Kiln", heading)
    assert (f"facts about the agents: '{heading}'" in caplog.text) == warned


def test_a_fact_that_both_tables_repeat_under_its_heading_is_left_out(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("name,GPA,x,y\neve,3.5,1,7\nfox,2.5,8,2\n")
    (tmp_path / "b.csv").write_text("name,GPA,x,y\neve,3.5,4,4\nfox,2.5,6,3\n")
    assert import_matrices(tmp_path / "a.csv", tmp_path / "b.csv").market.arms == ("x", "y")
    assert "Left out facts about the agents: 'GPA'" in caplog.text
