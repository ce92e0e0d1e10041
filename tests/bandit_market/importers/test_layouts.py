"""A table of choices is read rightly, or refused with an option that makes it read."""

import random
import shlex

import pandas as pd
import pytest

from bandit_market import import_choices, load_market
from bandit_market.importers.evidence import Unproved, as_flags
from market_server.files import market_to_dict
from protocol.errors import InputError

LISTS = {"eve": ["Dock", "Farm", "Mine"], "fox": ["Farm", "Mine", "Dock"], "gil": ["Mine", "Dock"]}
NUMBERED = dict(zip("123", LISTS.values(), strict=True))
ROWS = "Dock,Farm,Mine", "Farm,Mine,Dock", "Mine,Dock,"
RANKS = "1,2,3", "3,1,2", "2,,1"
LONG = [(agent, arm, rank) for agent, arms in LISTS.items() for rank, arm in enumerate(arms, 1)]


def table(header, *columns):
    """The agents' names, and then these columns."""
    rows = map(",".join, zip(LISTS, *columns, strict=True))
    return "\n".join([header, *rows]).strip()


def lists_of(market):
    means = market_to_dict(market)["means"]
    return {agent: sorted(row, key=row.get, reverse=True) for agent, row in means.items()}


@pytest.fixture
def read(tmp_path):
    def read(*texts, **options):
        paths = [tmp_path / name for name in ("agents.csv", "arms.csv")[: len(texts)]]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return import_choices(*paths, unlisted="refused", **options).market

    return read


def test_numbered_arms_under_french_ordinals_are_lists(read):
    market = read(table("nom,1er choix,2e choix,3ème choix", ("2,1,3", "3,2,1", "1,2,")))
    assert lists_of(market)["eve"] == ["2", "1", "3"]


PROVED = {
    "the agents' own ranks": table("name,rank,0,1,2", "231", ROWS),
    "semicolons within cells": table(
        "Name,Mentor,Fields,Choice 1,Choice 2,Choice 3",
        ["Any", "No preference 3", "Any"],
        ["Law;", "Art;Law;", "Art;Law;"],
        ROWS,
    ),
    "a grid under any corner": table("Cadet,Dock,Farm,Mine", RANKS),
    "a first choice with no number": table("Name,Favourite,Second choice,Third choice", ROWS),
    "times and no header": "\n".join(
        f"3/4/25 9:0{at},{row}" for at, row in enumerate(table("", ROWS).splitlines())
    ),
    "a lone No and no header": table("", ["No", "Yes", "Yes"], ROWS),
    "brackets": table("id,ranking", [f'"[{row.strip(",")}]"' for row in ROWS]),
    "Python's lists": table("id,prefs", [f'"{arms}"' for arms in LISTS.values()]),
    "a class": table("Nimi,Luokka,Ykkönen,Kakkonen,Kolmonen", ["5a", "5b", "5a"], ROWS),
    "addresses and no header": table("", [f"{n}@x.example" for n in range(3)], ROWS),
    "the arm that was assigned": table("Name,1st,2nd,3rd,Placed", ROWS, ["Dock", "Mine", "Mine"]),
    "grades before a grid": table("Name,GPA,Year,Dock,Farm,Mine", ["3.1,2", "2.5,1", "4,1"], RANKS),
    "other numbers around a grid": table("Name,Jahr,Dock,Farm,Mine,Punkte", "121", RANKS, "798"),
    "ranks with labels": table("Name,Dock,Farm,Mine", RANKS).replace("1", "1 (best)"),
    "a row of totals": table("Name,Dock,Farm,Mine", RANKS) + "\nTotal,6,3,6",
    "long, with no header": "\n".join(f"{a};{b};{r};{16 >> r}" for a, b, r in LONG),
    "three rows of headings": "Q1,Q2_1,Q2_2,Q2_3,Progress\n"
    + table(
        "Your name,Rank them - Dock,Rank them - Farm,Rank them - Mine,Progress\n"
        + ",".join(['"{""ImportId"":""QID1""}"'] * 5),
        RANKS,
        ["100"] * 3,
    ),
    "options below their question": table(
        "Name,Extra,Order the sites,,\n,,Dock,Farm,Mine", [""] * 3, RANKS
    ),
    "two rows of headings": "StartDate,Status,Q1,Q2_1,Q2_2,Q2_3\n"
    + "Start Date,Type,Your name,"
    + ",".join(f"Drag the sites into place. - {arm}" for arm in LISTS["eve"])
    + "".join(f"\n3/4/25,0,{agent},{ranks}" for agent, ranks in zip(LISTS, RANKS, strict=True)),
    "Moodle's arrows": table(
        "Who,Group,Q01_Wahl->Dock,Q01_Wahl->Farm,Q01_Wahl->Mine", "121", RANKS
    ),
    "a quiz's empty columns": table("Name,1st,2nd,3rd,Points - 1st choice", ROWS, [""] * 3),
    "whole lists under any words": table("Cadet,Sites", [row.replace(",", ";") for row in ROWS]),
    "long, under any corner": "Cadet,Project,Rank\n"
    + "\n".join(f"{a},{b},{r}" for a, b, r in LONG),
    "a number in the question": table(
        "Name,Rank 1 to 3 [Dock],Rank 1 to 3 [Farm],Rank 1 to 3 [Mine]", RANKS
    ),
    "headings out of order": table(
        "Name,W3,W1,W2", ["Mine,Dock,Farm", "Dock,Farm,Mine", ",Mine,Dock"]
    ),
    "an arm to avoid": table("Name,Best,Next,Then,Site to avoid", ROWS, ["", "", "Farm"]),
    "a grid beside two like columns": table("Name,Dock,Farm,Mine,Car,Bike", RANKS, "yny", "nyy"),
    "section headings": table("Name,1st,2nd,3rd\nGroup A", ROWS).replace("gil", "Group B,,,\ngil"),
    "a first name under First": table("First,Town,Top 1,Top 2,Top 3", "xyz", ROWS),
    "two times in any language": table(
        "Naam,Begin,Einde,Volgorde",
        *([f"2025-03-04 10:0{at + late}:00" for at in range(3)] for late in (0, 1)),
        [row.replace(",", ";") for row in ROWS],
    ),
    "a time before the names": "Czas,Kto,Dock,Farm,Mine\n"
    + "\n".join(f"3/4/25 9:0{at},{row}" for at, row in enumerate(table("", RANKS).splitlines())),
    "a question in any language": table(
        "Name,Dauer," + ",".join(f"Ordne die Orte - {arm}" for arm in LISTS["eve"]), "412", RANKS
    ),
    "short headings above the full ones": "respondent_id,q1,q2,q3\n"
    + table("Respondent ID,Dock,Farm,Mine", RANKS),
    "totals beside a margin": table("Name,1st,2nd,3rd", ROWS)
    .replace("\n", "\n,")
    .join([",", "\n,Total,3,3,2"]),
    "long, with a name in two spellings": "student,project,rank\n"
    + "\n".join(f"{a.upper() if r == 2 else a},{b},{r}" for a, b, r in LONG),
    "colons below a title": "Spring term\n# Saved: today\n"
    + "\n".join(f"{agent}:\u00a0{', '.join(arms)}" for agent, arms in LISTS.items()),
    "a footer": table("Name,1st,2nd,3rd", ROWS) + "\n\nCount,3,3,2\nSaved on 4 May by the office",
}


@pytest.mark.parametrize("kind", PROVED)
def test_a_table_whose_cells_prove_its_layout_needs_no_option(read, kind):
    assert lists_of(read(PROVED[kind])) == LISTS


def test_lists_with_no_names_are_numbered(read):
    text = "\n".join([*ROWS, "Dock,Mine,Farm"]).replace(",", " ")
    assert lists_of(read(text)) == NUMBERED | {"4": ["Dock", "Mine", "Farm"]}


def test_row_numbers_before_a_series_of_choices_name_the_agents(read):
    rows = [f"{at},{row}" for at, row in enumerate(ROWS, 1)]
    assert lists_of(read("\n".join(["No,Valinta 1,Valinta 2,Valinta 3", *rows]))) == NUMBERED


def test_lists_in_columns_need_no_names_either(read):
    text = "Dock,Farm,Dock,Farm,Dock\nFarm,Dock,Mine,Mine,Mine\nMine,Mine,Farm,Dock,Farm\n"
    with pytest.raises(Unproved, match='Add --layout columns for "1: Dock > Farm > Mine"'):
        read(text)
    assert len(read(text, layout="columns").agents) == 5


def test_scores_in_columns_are_read_by_the_end_that_is_best(read):
    text = "Site,eve,fox\nP1,5,70\nP2,90,30\n"
    assert lists_of(read(text, layout="columns", best="highest"))["eve"] == ["P2", "P1"]


def test_two_columns_of_words_complete_a_name_in_any_language(read):
    names = "Al,Li", "Jo,Wu", "Al,Ng", "Bo,Li"
    market = read("\n".join(["Etu,Suku,1st,2nd", *(f"{name},Dock,Farm" for name in names)]))
    assert market.agents == ("Al Li", "Jo Wu", "Al Ng", "Bo Li")


def test_several_columns_can_be_given_as_the_name(read):
    rows = [f"{agent},{day},Dock,Farm" for agent in LISTS for day in ("mon", "tue")]
    text = "\n".join(["Name,Day,1st,2nd", *rows])
    with pytest.raises(Unproved, match='Add --agent Name,Day for "eve mon: Dock > Farm"'):
        read(text)
    assert len(read(text, agent="Name,Day").agents) == 6


def test_numbers_below_a_question_are_its_options(read):
    text = table("Name,Order the rooms,,\n,1,2,3", RANKS)
    assert lists_of(read(text))["fox"] == ["2", "3", "1"]


def test_a_word_above_a_few_classes_shows_a_header_of_numbers(read):
    rows = [f"{'abcdefghijklmn'[n]}o,{'xy'[n % 2]}z,{n % 5 + 1},{n % 4 + 6}" for n in range(14)]
    assert "Nimi" not in read("\n".join(["Nimi,Luokka,1,2", *rows])).agents


def test_a_first_choice_that_nobody_makes_later_is_kept_under_a_series_of_headings(read):
    rests = "Farm,Mine", "Mine,Farm"
    rows = [f"s{n},{'Dock' if n else 'Pier'},{rests[n % 2]}" for n in range(12)]
    market = read("\n".join(["Name,Valinta 1,Valinta 2,Valinta 3", *rows]))
    assert lists_of(market)["s1"] == ["Dock", "Mine", "Farm"]


def test_titles_that_share_words_are_not_split_into_lists(read):
    text = "s1,Art and law,Maps and dogs\ns2,Tea and cake,Dogs and maps\n"
    assert lists_of(read(text))["s1"] == ["Art and law", "Maps and dogs"]


def test_a_column_of_friends_does_not_turn_the_table(read):
    rows = [f"{'abcdef'[n]}o,{'bcdefa'[n]}o,P{n},P{n + 1},P{n + 2}" for n in range(6)]
    with pytest.raises(Unproved):
        read("\n".join(["Nimi,Kaveri,Eka,Toka,Kolmas", *rows]))


def test_no_reading_is_offered_whose_lists_repeat_themselves(read):
    with pytest.raises(Unproved, match="write them as numbers") as doubt:
        read(table("Name,Dock,Farm,Mine,Pier", ["ja,ja,ja,nein", "nein,ja,ja,ja", "ja,ja,ja,ja"]))
    assert not doubt.value.cures


CURED = {
    "points": table("Name,Dock,Farm,Mine", ["70,30,0", "5,55,40", "25,,75"]),
    "points that are called ranks": table(
        "Name,Rank [Dock],Rank [Farm],Rank [Mine],Rank [Pier]", ["4,3,2,", "2,4,3,", "2,,4,"]
    ),
    "ratings": table("Name,Dock,Farm,Mine", ["5,2,1", "1,5,2", "2,,5"]),
    "a scale in the question": table(
        "Name,Rate [Dock],Rate [Farm],Rate [Mine]", ["3,2,1", "1,3,2", "1,,2"]
    ),
    "a score in each row": "student,site,score\n"
    + "\n".join(f"{a},{b},{9 - r}" for a, b, r in LONG),
    "a scale that is turned round": table(
        "Name,Rank (3 = top) [Dock],Rank (3 = top) [Farm],Rank (3 = top) [Mine]",
        ["3,2,1", "1,3,2", "1,,2"],
    ),
    "numbers that fall": "student,site,Gewicht\n"
    + "\n".join(f"{a},{b},{len(LISTS[a]) + 1 - r}" for a, b, r in LONG),
    "a choice in each row": "student,project\n" + "\n".join(f"{a},{b}" for a, b, _ in LONG),
    "two questions": table("Name,Choice 1,Choice 2,Choice 3,Lunch choice 1", ROWS, "xyx"),
    "a spare choice": table("Name,Choice 1,Choice 2,Backup", ROWS),
    "a column like the choices": table("Name,Pfad,Eins,Zwei,Drei", ["Bus"] * 3, ROWS),
}


@pytest.mark.parametrize("kind", CURED)
def test_a_refusal_lists_the_columns_and_one_option_cures_it(read, kind):
    with pytest.raises(Unproved, match=r"agents\.csv: .*The columns are '(Name|student)'") as doubt:
        read(CURED[kind])
    (cure,) = [cure for cure in doubt.value.cures if lists_of(read(CURED[kind], **cure)) == LISTS]
    assert len(cure) == 1
    assert f'{as_flags(cure)} for "eve: Dock > Farm > Mine"' in str(doubt.value)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (
            table("Name,Schnitt,Dock,Farm,Mine", ["1.5,9,5,2", "2.1,2,9,5", "1.3,5,,9"]),
            "--best highest",
        ),
        (
            table("Name,Jahr,Dock,Farm,Mine", ["1,90,50,20", "2,20,90,50", "1,50,,90"]),
            "--choices Dock,Farm,Mine",
        ),
        (table("", ROWS, ["no comment", "", ""]), "--choices 2-4"),
        (table("", ROWS, ["see me, please", "", ""]), "--choices 2-4"),
        (table("", ROWS, "121", "212"), "--choices 2-4"),
    ],
)
def test_a_stray_column_is_no_arm_in_one_of_the_readings_offered(read, text, cure):
    with pytest.raises(Unproved, match=cure) as doubt:
        read(text)
    assert LISTS in [lists_of(read(text, **cure)) for cure in doubt.value.cures]


def test_a_column_of_two_letters_is_not_taken_for_a_choice_among_letters(read):
    rows = [f"s{n},{'MF'[n % 2]},{'ABCDEF'[n % 6]},{'BCDEFA'[n % 6]}" for n in range(12)]
    with pytest.raises(Unproved, match='--choices 3-4 for "s0: A > B"'):
        read("\n".join(rows))


def test_numbers_under_numbered_headings_are_never_read_one_way_in_silence(read, caplog):
    with pytest.raises(Unproved, match=r'grid for "eve: Site 1 > .*rows for "eve: 1 > 2 > 3"'):
        read(table("Name,Age,Site 1,Site 2,Site 3", ["19,1,2,3", "21,3,1,2", "20,2,3,1"]))
    with pytest.raises(Unproved, match="--best highest"):
        read(table("Name,P1,P2,P3,P4", ["9,2,5,1", "4,8,1,6", "7,3,9,2"]))
    assert "14" in read(table("Name,P1,P2", ["14,3", "3,7", "7,14"])).arms
    assert "if its numbers are scores, give --best highest" in caplog.text
    assert "Site 1" in read(table("Name,Site 1,Site 2", ["1,2", "2,1", "1,2"])).arms
    assert "if its numbers are arms, give --layout rows" in caplog.text


def test_the_order_is_the_rank_beside_a_choice_that_is_a_number(read):
    text = "Name,order,choice\neve,1,2\neve,2,3\neve,3,1\nfox,1,1\nfox,2,3\nfox,3,2\n"
    assert lists_of(read(text))["eve"] == ["2", "3", "1"]


def test_teams_that_list_nothing_are_no_section_headings(read):
    market = read("Name,1st,2nd\nTeam A\nTeam B,Dock,Farm\nTeam C,Farm,Dock\n")
    assert market.agents == ("Team A", "Team B", "Team C")


def test_a_choice_that_all_make_first_is_kept_in_columns(read):
    lists = lists_of(read("eve,fox,gil,hal\nD,D,D,D\nC,C,A,A\nA,A,C,C\n"))
    assert lists["eve"] == ["D", "C", "A"]


@pytest.mark.parametrize(
    "text",
    [
        "2 2\neve : Dock Farm\nfox : Farm\nDock : 1 : eve\nFarm : 1 : fox eve\n",
        "eve: Dock Farm\nfox: Farm\nDock: eve\nFarm: fox eve\n",
        "2\nOld Dock\nNew Dock\neve\nfox\n1,1 2,2\n2,1 1,2\n",
        table("Name,Dock,Farm,Mine", ["High,Low,Medium", "Low,High,Medium", "Medium,Low,High"]),
        table("Name,Dock,Farm,Mine", ["x,x,", ",x,x", "x,,x"]),
        table("Name,Dock,Farm,Mine", ["0,1,2", "2,0,1", "1,2,0"]),
        table("Name,Option 1,Option 2,Option 3", ["1,2,3", "3,1,2", "2,3,1"]),
        table("Name,1. hely,2. hely,3. hely", ["1,2,3", "3,1,2", "2,3,1"]),
        "71,Eve Li,Dock,Farm\n72,Fox Wu,Mine,Pier\n73,Gil Ng,Quay,Dock\n",
        table("Name,Town,Subject", ["Ely,Law", "Rye,Art", "Ayr,Law"]),
        "Project,eve,fox\nDock,1,2\nFarm,2,1\n",
        "a,b,c\nb,c,a\nc,a,b\n",
    ],
)
def test_what_could_be_meant_in_two_ways_or_is_no_table_of_choices_is_refused(read, text):
    with pytest.raises(InputError, match=r"--(layout|best|choices)"):
        read(text)


def test_the_user_says_which_end_is_best_and_which_columns_hold_choices(read):
    from_zero = table("Name,Dock,Farm,Mine", ["0,1,2", "2,0,1", "1,,0"])
    assert lists_of(read(from_zero, best="lowest")) == LISTS
    backwards = {"eve": ["Mine", "Dock"], "fox": ["Dock", "Farm"], "gil": ["Mine"]}
    for choices in ["c", "A"], "c,a", "4,2":
        assert lists_of(read(table("who,a,b,c", ROWS), choices=choices)) == backwards
    assert lists_of(read(table("", ROWS), choices="2-4")) == LISTS
    arms = "Site,eve,fox,gil\nDock,10,90,50\nFarm,7,3,\nMine,1,2,30\n"
    market = read(table("", ROWS), arms, arm_best="highest")
    assert market_to_dict(market)["arm_preferences"]["Dock"] == ["fox", "gil", "eve"]


def test_the_side_whose_numbers_run_1_2_3_owns_the_lists(read):
    lists = {"eve": ["Dock", "Farm"], "fox": ["Dock", "Farm"], "gil": ["Farm", "Dock"]}
    assert lists_of(read("Project,eve,fox,gil\nDock,1,1,2\nFarm,2,2,1\n")) == lists
    rows = [f"{arm},{agent},{at}" for agent in lists for at, arm in enumerate(lists[agent], 1)]
    text = "\n".join(["Site,Cadet,Rank", *rows])
    with pytest.raises(Unproved, match="--agent Cadet"):
        read(text)
    assert lists_of(read(text, agent="Cadet")) == lists


def test_one_rank_that_is_left_blank_does_not_spoil_the_proof(read):
    grid = table("Cadet,Dock,Farm,Mine", [",2,3", *RANKS[1:]])
    assert lists_of(read(grid)) == LISTS | {"eve": ["Farm", "Mine"]}


def test_the_names_may_come_after_a_grid(read):
    text = "Dock,Farm,Mine,Cadet\n1,2,3,eve\n3,1,2,fox\n2,,1,gil\n1,2,3,hal"
    assert lists_of(read(text)) == LISTS | {"hal": LISTS["eve"]}


def test_an_id_beside_scores_is_no_arm(read):
    text = table("Name,Matrikel,Dock,Farm,Mine", ["7001", "7002", "7003"], ["9,8,7"] * 3)
    with pytest.raises(Unproved, match="--choices Dock,Farm,Mine"):
        read(text, best="highest")


def test_a_table_is_refused_if_many_of_its_rows_would_be_left_out(read):
    text = table("Name,1st,2nd,3rd", ROWS) + "".join(f"\n,{row}" for row in ROWS)
    with pytest.raises(Unproved, match=r"name no agent|names repeat"):
        read(text)
    assert lists_of(read(text, agent="Name")) == LISTS


def test_initials_that_spell_a_heading_do_not_hide_the_rows_above(read):
    market = read("Cadet,Dock,Farm\nab,1,2\ncd,2,1\nid,1,2\nef,2,1\n")
    assert market.agents == ("ab", "cd", "id", "ef")


def test_what_was_read_is_shown_and_no_count_of_zero(read, caplog):
    read(table("Name,Town,1st,2nd,3rd", "xyz", [ROWS[0]] * 3))
    for part in "a list in each row", "agents: 'Name'", "choices: '1st', '2nd'", "left out: 'Town'":
        assert part in caplog.text
    assert "3 agents and 3 arms. The first is eve: Dock > Farm > Mine" in caplog.text
    assert "Means moved" not in caplog.text
    assert "agents' side" not in caplog.text


def test_the_command_that_a_refusal_gives_works(cli, tmp_path):
    (tmp_path / "my points.csv").write_text(CURED["points"])
    done = cli("import", "choices", "my points.csv", "--unlisted", "refused", "-o", "m.json")
    assert done.returncode == 2
    assert not (tmp_path / "m.json").exists()
    assert cli(*shlex.split(done.stderr.split("bandit-market ")[-1])).returncode == 0
    assert lists_of(load_market(tmp_path / "m.json")) == LISTS


def test_a_name_that_looks_like_a_blank_is_that_name_if_it_is_known(read):
    agents = "Name,Choice 1,Choice 2\nNone,Dock,NA\nNa,Dock,Null\n"
    market = read(agents, "Site,Choice 1,Choice 2,Choice 3\nDock,Na,NA,None\nNull,Na\n")
    assert market_to_dict(market)["arm_preferences"] == {"Dock": ["Na", "None"], "Null": ["Na"]}


def test_a_zero_that_only_ends_lists_is_an_arm_with_a_notice(read, caplog):
    assert "0" in read("id,choice 1,choice 2\neve,0,1\nfox,1,0\n").arms
    assert "only ends lists" not in caplog.text
    assert "0" in read("id,choice 1,choice 2\neve,2,1\nfox,1,0\n").arms
    assert "only ends lists" in caplog.text


def test_namesakes_are_told_apart_by_their_ids_and_a_second_answer_by_its_address(read):
    text = "id,firstname,lastname,1st\n7,Al,Li,x\n8,Jo,Wu,y\n9,Al,Li,y\n"
    assert read(text).agents == ("7", "8", "9")
    text = "ID,Email,Name,1st\n1,a@x.example,Al,x\n2,j@x.example,Jo,y\n3,a@x.example,Al,y\n"
    assert lists_of(read(text)) == {"Al": ["y"], "Jo": ["y"]}


def test_the_capacities_are_those_of_the_column_that_names_the_arms(read, tmp_path):
    (tmp_path / "seats.csv").write_text("Tutor,Site,Capacity\nLi,Dock,4\nWu,Farm,2\nLi,Mine,1\n")
    market = read(table("", ROWS), capacities=tmp_path / "seats.csv")
    assert market_to_dict(market)["capacities"] == {"Dock": 4, "Farm": 2, "Mine": 1}


def test_preflib_says_when_voters_are_missing_and_keeps_numbered_arms_apart(read, caplog):
    names = "# ALTERNATIVE NAME 1: Dock\n# ALTERNATIVE NAME 2: DOCK\n"
    assert len(read(f"# NUMBER VOTERS: 9\n{names}2: 1,2\n").arms) == 2
    assert "declares 9 voters but holds 2" in caplog.text
    assert len(read(f"{names}9000: 1,2\n", agents=5).agents) == 5


@pytest.mark.parametrize("blank", [float("nan"), pd.NA, pd.NaT, None])
def test_what_pandas_pads_a_list_with_is_a_blank(blank):
    padded = LISTS | {"gil": [blank, "Mine", "Dock"]}
    assert lists_of(import_choices(padded, unlisted="refused").market) == LISTS


def test_too_many_agents_are_refused_unread_and_can_be_sampled(read, caplog):
    text = "name,choice 1\n" + "".join(f"s{n},p{n % 3}\n" for n in range(2500))
    with pytest.raises(InputError, match="1 to 2,000 agents; --agents N"):
        read(text + 'late,"a stray quote')
    small, large = (lists_of(read(text, "Site,1st\np0,s3\n", agents=n)) for n in (5, 9))
    assert len(small) == 5
    assert small.keys() < large.keys()
    assert all(arms in ([], [f"p{int(agent[1:]) % 3}"]) for agent, arms in large.items())
    assert "Left out" not in caplog.text


def test_one_very_long_row_is_refused_before_the_others_are_padded(read):
    text = "name,choice 1\neve," + "p," * 30_000 + "q\n" + "fox,p\n" * 1000
    with pytest.raises(InputError, match="row 2 has 30,002 entries"):
        read(text)
    with pytest.raises(InputError, match="limit of 10,000,000 cells"):
        read(text, agents=1)


def test_too_many_arms_are_refused_before_the_file_ends(read):
    rows = "".join(f"s{n // 9},p{n},{n % 9 + 1}\n" for n in range(5100))
    with pytest.raises(InputError, match="more arms than the limit"):
        read(f'student,project,rank\n{rows}late,"a stray quote')


def test_many_alike_titles_get_a_few_examples_and_a_count(read, caplog):
    rng = random.Random(1)
    stems = ["".join(rng.choices("abcdefgh", k=12)) for _ in range(50)]
    read("name,1st,2nd\n" + "".join(f"s{n},On {s},On {s}s\n" for n, s in enumerate(stems)))
    assert caplog.text.count("two arms") == 1
    assert "47 more such pairs" in caplog.text
