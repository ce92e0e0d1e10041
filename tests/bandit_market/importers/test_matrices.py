import openpyxl
import pytest

from bandit_market import run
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
        ("3,1.5,7\n4,1,2\n", {}, "the first row must name the arms"),
        ("x,y,Café\n1,3,1.5,7\n2,4,1,2\n", {}, "row 2 has 4 cells, and the header 3"),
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
