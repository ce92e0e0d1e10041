import json
import re

import openpyxl
import pandas as pd
import pytest

from bandit_market import import_choices, load_market
from market_server.files import market_to_dict
from protocol.errors import InputError

LISTS = {"ann": ["Kiln", "Loom", "Mill"], "bob": ["Loom"], "cy": ["Mill", "Kiln"]}
ROWS = "ann,Kiln,Loom,Mill\nbob,Loom,,\ncy,Mill,Kiln,\n"
COLUMNS = "ann,bob,cy\nKiln,Loom,Mill\nLoom,,Kiln\nMill,,\n"


@pytest.fixture
def read(tmp_path):
    def read(*texts, suffix=".csv", **options):
        paths = [tmp_path / f"{side}{suffix}" for side in ("agents", "arms")[: len(texts)]]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return import_choices(*paths, **options).market

    return read


def lists_of(market):
    means = market_to_dict(market)["means"]
    return {agent: sorted(row, key=row.get, reverse=True) for agent, row in means.items()}


def before(cells, text):
    return "".join(f"{a}{b}\n" for a, b in zip(cells, text.splitlines(), strict=True))


SAVES = {
    "rows": ROWS,
    "rows of several lengths": ROWS.replace(",\n", "\n").replace(",\n", "\n"),
    "numbered choices": "student,1st choice,2nd choice,3rd choice\n" + ROWS,
    "bare numbers": "student,1,2,3\n" + ROWS,
    "another language": "Élève,Vœu 1,Vœu 2,Vœu 3\n" + ROWS,
    "any other words": "Nachname,Erstwunsch,Zweitwunsch,Drittwunsch\n" + ROWS,
    "a series among other columns": "Major,Name,Option 1,Option 2,Option 3\n"
    + before(["art,", "law,", "law,"], ROWS),
    "comments": "# Exported today\n# Source: a form\n" + COLUMNS,
    "zeros for no choice": ROWS.replace(",,", ",0,0").replace(",\n", ",0\n"),
    "one heading over all": "Name,Choices\n" + ROWS,
    "a title": "Choices, spring\n\nName,First,Second,Third\n" + ROWS,
    "a form": "Timestamp,Email address,Your name,What is your first choice?,Second choice,"
    "Third choice,Why that first choice?\n"
    + before([f"3/4/25 10:0{n},{n}@x.example," for n in range(3)], ROWS.replace("\n", ",fun\n")),
    "choices out of order": "Pref3,Pref1,name,Pref2\nMill,Kiln,ann,Loom\n,Loom,bob,\n,Mill,cy,Kiln",
    "an index": before([",", "0,", "1,", "2,"], "name,choice_1,choice_2,choice_3\n" + ROWS),
    "R": '"choice1" "choice2" "choice3"\n'
    + ROWS.replace(",,", ",NA,").replace(",\n", ",NA\n").replace(",", " "),
    "stray case, repeats and gaps": "ann, Kiln ,Loom,Mill\nbob,-,loom,Loom\ncy,Mill,n/a,KILN.\n",
    "a form sent twice": "Name,Choice 1,Choice 2,Choice 3\nann,Mill\n" + ROWS.replace("ann", "Ann"),
    "columns": COLUMNS,
    "numbered columns": before(["rank,", "1,", "2,", "3,"], COLUMNS),
    "columns by ordinals": before([",", "1st choice,", "2nd choice,", "3rd choice,"], COLUMNS),
    "columns from pandas": before([",", "0,", "1,", "2,"], COLUMNS),
    "a list in one cell": "ID,Name,Ranking\n1,ann,Kiln;Loom;Mill;\n2,bob,Loom;\n3,cy,Mill;Kiln;\n",
    "colons": "ann: Kiln, Loom, Mill\nbob: Loom\ncy: Mill, Kiln\n",
    "a grid of ranks": "student,Kiln,Loom,Mill\nann,1,2,3\nbob,,1,0\ncy,2,,1\n",
    "a form's grid": "Timestamp,Name,Age,Rank these [Kiln],Rank these [Loom],Rank these [Mill]\n"
    "1/2/25,ann,20,1st choice,2nd choice,3rd choice\n1/2/25,bob,20,,1st choice,\n"
    "1/3/25,cy,21,2nd choice,,1st choice\n",
    "a row for each choice": "student,project,rank\nann,Loom,2\nann,Kiln,1\nann,Mill,3\n"
    "bob,Loom,1\ncy,Mill,1\ncy,Kiln,2\n",
}


@pytest.mark.parametrize("kind", SAVES)
def test_choices_as_people_keep_them_give_the_same_lists(read, kind):
    assert lists_of(read(SAVES[kind], unlisted="refused")) == LISTS


def test_dictionaries_frames_and_workbooks_give_them_too(read, tmp_path):
    book = openpyxl.Workbook()
    for line in COLUMNS.splitlines():
        book.active.append(["", *line.split(",")])
    book.save(tmp_path / "c.xlsx")
    (tmp_path / "c.json").write_text(json.dumps(LISTS))
    frame = pd.DataFrame({agent: pd.Series(arms) for agent, arms in LISTS.items()})
    for given in LISTS, frame, frame.T, tmp_path / "c.xlsx", tmp_path / "c.json":
        assert lists_of(import_choices(given, unlisted="refused").market) == LISTS


@pytest.mark.parametrize(
    ("text", "layout", "lists"),
    [
        ("student,1st,2nd\nann,2,1\nbob,1,2\n", None, {"ann": ["2", "1"], "bob": ["1", "2"]}),
        ("ann,bob\n2,1\n1,2\n3,1\n", None, {"ann": ["2", "1", "3"], "bob": ["1", "2"]}),
        ("student,A,B\nann,2,1\n", None, {"ann": ["B", "A"]}),
        ("student,A,B\nann,2,1\n", "rows", {"ann": ["2", "1"]}),
        ("Student A,x,y\nStudent B,y\n", None, {"Student A": ["x", "y"], "Student B": ["y"]}),
        ("Student 1,Student 2\nx,y\ny,x\n", None, {"Student 1": [*"xy"], "Student 2": [*"yx"]}),
        ("Name,Project 1,Project 2\nann,14,3\n", None, {"ann": ["14", "3"]}),
        (
            "s1,s2,s3\np1,p2,p1\np2,p1\n",
            None,
            {"s1": ["p1", "p2"], "s2": ["p2", "p1"], "s3": ["p1"]},
        ),
        ("s1,p1,p2\ns2,p3,p4\n", None, {"s1": ["p1", "p2"], "s2": ["p3", "p4"]}),
        ("Timestamp,Choice 1\n3/4/25,x\n3/4/25,y\n", None, {"1": ["x"], "2": ["y"]}),
        ("name,x,y\nann,2,1\nCapacity,1,2\n", None, {"ann": ["y", "x"]}),
        ("ann,bob\nx,y\n", "columns", {"ann": ["x"], "bob": ["y"]}),
        (
            "First name,Last name,Choice 1\nAl,Li,x\nAl,Wu,y\n",
            None,
            {"Al Li": ["x"], "Al Wu": ["y"]},
        ),
        ("Name,ID,Choice 1\nAl,7,x\nAl,8,y\n", None, {"7": ["x"], "8": ["y"]}),
    ],
)
def test_a_doubtful_table_says_how_it_was_taken_and_can_be_taken_the_other_way(
    read, caplog, text, layout, lists
):
    assert lists_of(read(text, layout=layout, unlisted="refused")) == lists
    assert ("--layout" in caplog.text) == (layout is None)


def test_arms_with_no_lists_rank_by_the_seed_and_the_unlisted_go_last(read, caplog):
    markets = [read(ROWS, seed=seed) for seed in range(8)]
    assert len({market.arm_ranks.tobytes() for market in markets}) > 1
    assert {lists_of(market)["bob"][0] for market in markets} == {"Loom"}
    assert not markets[0].has_refusals
    assert re.search("rank the agents by the seed(?s:.*)--unlisted refused", caplog.text)
    assert read(ROWS, ties="order").arm_rankings.tolist() == [[0, 1, 2]] * 3


def test_the_arms_lists_give_their_order_their_ranks_and_their_seats(read, caplog):
    arms = "Project,Supervisor name,Capacity,1st,2nd,3rd\nLoom,Li,2,BOB,di,ann\nKiln,Wu,,cy,ann\n"
    saved = market_to_dict(read(ROWS, arms, unlisted="refused", ties="order"))
    assert [*saved["capacities"].items()] == [("Loom", 2), ("Kiln", 1), ("Mill", 1)]
    assert [*saved["arm_preferences"].values()] == [["bob", "ann"], ["cy", "ann"], ["ann", "cy"]]
    assert "Left out 'di'" in caplog.text
    assert "the arms 'Mill' rank the agents as they are listed" in caplog.text


def test_an_arm_that_nobody_chose_comes_from_the_capacities(read):
    market = read(ROWS, capacities={"mill": 2, "Kiln": 1, "Loom": 1, "Forge": 3})
    assert market.arms == ("mill", "Kiln", "Loom", "Forge")
    assert market.capacities.tolist() == [2, 1, 1, 3]


def test_a_likely_misspelling_gets_a_notice_and_numbered_arms_do_not(read, caplog):
    read("ann,Project 11,Lab A,Pottery\nbob,Project 12,Lab B,Potery\n", layout="rows")
    assert re.findall(r"'.*two arms", caplog.text) == [
        "'Pottery' and 'Potery' are taken as two arms"
    ]


@pytest.mark.parametrize(
    "text",
    [
        "# DATA TYPE: toi\n# ALTERNATIVE NAME 1: x\n# ALTERNATIVE NAME 2: y, z\n"
        "# ALTERNATIVE NAME 3: w\n2: 2,1\n1: {1, 2}\n",
        "3\n1,x \n2,y, z\n3,w\n3,3,2\n2,2,1\n1,{1,2}\n",
    ],
)
@pytest.mark.parametrize("end", ["\n", "\r"])
def test_each_preflib_voter_is_an_agent(read, text, end):
    market = read(text.replace("\n", end), suffix=".toi", unlisted="refused", ties="order")
    assert market.arms == ("x", "y, z", "w")
    assert lists_of(market) == {"1": ["y, z", "x"], "2": ["y, z", "x"], "3": ["x", "y, z"]}


@pytest.mark.parametrize(
    ("text", "seats"),
    [
        ("3 2\n1 2 1\n2 (1 2)\n3 1\n1 3 1 2\n2 2 1\n", [1, 1]),
        ("3 2\n1 2 1\n2 (1 2)\n3 1\n1 2 3 1 2\n2 1 2 1\n", [2, 1]),
        ("0\n3\n2\n1: 2 1\n2: (1 2)\n3: 1\n1: 0: 2: 3 1 2\n2: 0: 1: 2 1\n", [2, 1]),
    ],
)
def test_a_glasgow_file_holds_both_sides_and_refuses_the_unlisted(read, text, seats):
    market = read(text, suffix=".txt", ties="order")
    assert lists_of(market) == {"1": ["2", "1"], "2": ["1", "2"], "3": ["1"]}
    assert market_to_dict(market)["arm_preferences"] == {"1": ["3", "1", "2"], "2": ["2", "1"]}
    assert market.capacities.tolist() == seats


@pytest.mark.parametrize(
    ("texts", "options", "cause"),
    [
        (["one\ncolumn\n"], {}, "agents.csv: found no lists"),
        (["name,choice 1,choice 2\nann,,\nbob,-,\n"], {}, "no agent lists any choice"),
        (["name,choice 1,First choice\nann,x,y\n"], {}, "both choice 1"),
        (["name,choice 1\nann,x\n"], {"agent": "who"}, "there is no column 'who'"),
        ([ROWS, "Kiln,7,8\nLoom,8,7\n"], {}, "the arms list '7', '8', but the agents are 'ann'"),
        ([ROWS], {"capacities": {"Kilm": 2, "Loom": 1}}, "no arm 'Kiln'; did you mean 'Kilm'"),
        ([ROWS], {"capacities": {1: 2}}, "the agents choose 'Kiln'.*but the arms are '1'"),
        (["student,project,rank,their rank\nann,x,1,1\nann,y,2,1\n"], {}, "import pairs"),
        (["# NUMBER ALTERNATIVES: 2\n1: 1,3\n"], {}, "line 2: there is no alternative 3"),
        (["# NUMBER ALTERNATIVES: 2\n999999999: 1\n"], {}, "1 to 2,000 agents"),
        (["2 2\n1 1 2\n2 2 1\n1 2 1\n"], {}, "2 agents and 2 arms, but 3 lines follow"),
        (["1 1 1\n1 1\n1 1 1\n1 1 1\n"], {}, "lecturers"),
        ([ROWS + "Capacity,2,1,1\n"], {}, "row 4: capacities go in a file of their own"),
        (["ann Kiln, Loom\nbob: Loom\ncy: Kiln\n"], {}, "'ann Kiln, Loom' needs a colon"),
        ([ROWS], {"layout": "hr"}, "Glasgow"),
    ],
)
def test_wrong_lists_are_refused_with_the_cause(read, texts, options, cause):
    with pytest.raises(InputError, match=cause):
        read(*texts, **options)


def test_the_command_writes_the_market_and_says_what_it_assumed(cli, tmp_path):
    (tmp_path / "form.csv").write_text(SAVES["a form"])
    (tmp_path / "seats.csv").write_text("Kiln,2\nLoom,1\nMill,1\n")
    options = "form.csv --capacities seats.csv --unlisted refused -o m.json --json"
    done = cli("import", "choices", *options.split())
    assert json.loads(done.stdout)["refused"] == 3
    assert "agents: 'Your name'" in done.stderr
    assert "left out: 'Timestamp', 'Email address', 'Why that first choice?'" in done.stderr
    assert "3 agents and 3 arms. The first is ann: Kiln > Loom > Mill" in done.stderr
    assert not re.search(r"\b0\b", done.stderr)
    market = load_market(tmp_path / "m.json")
    assert (lists_of(market), market.capacities.tolist()) == (LISTS, [2, 1, 1])
