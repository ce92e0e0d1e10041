import csv
import re

import openpyxl
import pytest

from bandit_market import run
from bandit_market.importers import import_pairs, import_scores
from market_server.files import market_to_dict
from protocol.errors import InputError

COLUMNS = {"agent": "who", "arm": "whom", "agent_score": "gave", "arm_score": "got"}
DATING = {"agent": "iid", "arm": "pid", "agent_score": "like", "arm_score": "like_o"}
CSV = """\
day,who,whom,gave,got
1,Zoë,11,7.5,3
1,Zoë,12,2,
1,Ann,11,4,9
2,Ann,12,ignored,1
"""
CLEAN = import_scores(
    [[7.5, 2], [4, None]], [[3, None], [9, None]], agents=["Zoë", "Ann"], arms=["11", "12"]
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "p.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return import_pairs(tmp_path / "p.csv", **COLUMNS | {"where": {"day": 1}} | options)

    return read


SAVES = {
    "clean": CSV,
    "tabs in utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "european excel": CSV.replace(",", ";").replace(".", ",").encode("cp1252"),
    "a title and a loud header": "Ratings\n\n" + CSV.replace("day,who,", " DAY , Who,"),
    "floats from pandas": CSV.replace("\n1,", "\n1.0,").replace("Ann,11", "Ann,11.0"),
    "NA from R": CSV.replace("2,\n", "2,NA\n"),
}


@pytest.mark.parametrize("kind", SAVES)
def test_a_table_as_people_save_it_gives_the_market_of_its_scores(read, kind):
    imported = read(SAVES[kind])
    assert market_to_dict(imported.market) == market_to_dict(CLEAN.market)
    assert imported.changes == CLEAN.changes


def test_a_workbook_gives_the_same_market(tmp_path):
    book = openpyxl.Workbook()
    for row in csv.reader(CSV.splitlines()):
        book.active.append([float(cell) if cell[:1].isdigit() else cell for cell in row])
    book.save(tmp_path / "p.xlsx")
    imported = import_pairs(tmp_path / "p.xlsx", **COLUMNS, where={"day": "1"})
    assert market_to_dict(imported.market) == market_to_dict(CLEAN.market)


def test_rows_with_a_blank_name_are_skipped_with_a_notice(read, caplog):
    assert market_to_dict(read(CSV + "1,Ann,,5,5\n").market) == market_to_dict(CLEAN.market)
    assert "Rows skipped for a blank agent or arm: 1, from row 6" in caplog.text


def test_a_table_that_names_each_agent_only_once_is_refused(read):
    with pytest.raises(InputError, match="2 of 4 rows have a blank agent or arm, from row 3"):
        read("day,who,whom,gave,got\n1,Zoë,11,7,3\n1,,12,2,4\n1,Ann,11,4,9\n1,,12,5,1\n")


def test_names_that_differ_only_in_case_get_a_notice(read, caplog):
    assert read(CSV + "1,ann,12,5,5\n").market.agents == ("Zoë", "Ann", "ann")
    assert "'Ann' and 'ann' are taken as two agents" in caplog.text


def test_other_numbers_settle_what_a_comma_before_three_digits_means(read):
    tabs = CSV.replace(",", "\t").replace("\t2\t", "\t2,125\t")
    assert read(tabs.replace("7.5", "7,5")).changes.scale == (2.125, 7.5)
    for unsettled in tabs, tabs.replace("7.5", "7"):
        with pytest.raises(InputError, match="row 3: in '2,125' the ',' could mark decimals or"):
            read(unsettled)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (CSV, {"agent": "rater"}, "row 1: there is no column 'rater' among 'day', 'who'"),
        (CSV, {"arm": "Who"}, "cannot both be the column"),
        (CSV, {"where": {"day": 3}}, "no row has day = 3"),
        (CSV, {"where": {}}, "row 5, column 'gave': 'ignored' is not a number"),
        (CSV + "1,Zoë,11,1,1", {}, "row 6: the pair of agent 'Zoë' and arm '11' repeats row 2"),
    ],
)
def test_a_wrong_table_is_refused_with_the_place_and_the_cause(read, content, options, cause):
    with pytest.raises(InputError, match=rf"p\.csv: .*{cause}"):
        read(content, **options)


def test_a_sample_of_the_agents_keeps_all_of_their_rows(read):
    rows = "".join(f"1,s{n},x,{n % 2},1\n1,s{n},y,0.5,1\n" for n in range(2100))
    market = read("day,who,whom,gave,got\n" + rows, agents=6).market
    assert len(market.agents) == 6
    assert market.means.argmin(axis=1).tolist() == [int(name[1:]) % 2 for name in market.agents]


@pytest.mark.parametrize(("wave", "gender"), [(wave, wave % 2) for wave in range(1, 22)])
def test_every_speed_dating_wave_imports_and_runs(shared, wave, gender):
    path = shared / "data" / "speed_dating.csv"
    market = import_pairs(path, **DATING, where={"wave": wave, "gender": gender}).market
    assert run(market, rounds=30, trials=1, in_process=True).finished


def test_wave_17_keeps_every_strict_preference(shared):
    path = shared / "data" / "speed_dating.csv"
    market = import_pairs(path, **DATING, where={"wave": 17, "gender": 0}).market
    assert market.means.shape == (10, 14)
    saved = market_to_dict(market)
    rows = list(csv.DictReader(path.read_text().splitlines()))
    rows = [row for row in rows if (row["wave"], row["gender"]) == ("17", "0")]
    for one in rows:
        means, order = saved["means"][one["iid"]], saved["arm_preferences"][one["pid"]]
        for other in rows:
            if one["iid"] == other["iid"] and float(one["like"]) > float(other["like"]):
                assert means[one["pid"]] > means[other["pid"]]
            if one["pid"] == other["pid"] and float(one["like_o"]) > float(other["like_o"]):
                assert order.index(one["iid"]) < order.index(other["iid"])


@pytest.mark.parametrize(
    ("titles", "ranks", "firsts", "notice"),
    [
        (("student_rank", "ProjectRanking"), None, (0, 0), "named as ranks.*--ranks none"),
        (("rank", "score"), None, (0, 1), "arms' scores.*looks like a ranking.*--ranks both"),
        (("student_rank", "project_rank"), "none", (1, 1), ""),
        (("student_rank", "project_rank"), "agents", (0, 1), "'project_rank'.*read as scores"),
        (("gave", "got"), "arms", (1, 0), ""),
    ],
)
def test_columns_named_as_ranks_are_ranks_unless_told_otherwise(
    read, caplog, titles, ranks, firsts, notice
):
    text = f"who,whom,{','.join(titles)}\nann,x,1,1\nann,y,2,2\nbob,x,2,2\nbob,y,1,1\n"
    options = {"agent_score": titles[0], "arm_score": titles[1], "where": None, "ranks": ranks}
    market = read(text, **options).market
    assert (market.agent_rankings[0, 0], market.arm_rankings[0, 0]) == firsts
    assert re.search(notice, caplog.text)


def test_a_column_of_capacities_gives_seats_and_a_missing_pair_may_be_a_refusal(read):
    text = "day,who,whom,gave,got,Quota\n1,ann,x,7,2,\n1,ann,y,3,2,1\n1,bob,x,4,5,2\n"
    market = read(text, unlisted="refused").market
    assert market.capacities.tolist() == [2, 1]
    assert market.refused.tolist() == [[False, False], [False, True]]
