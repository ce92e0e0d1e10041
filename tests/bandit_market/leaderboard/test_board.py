import numpy as np

from bandit_market.leaderboard.board import Board, Group, Score
from bandit_market.leaderboard.suite import QUICK, SUITE
from bandit_market.leaderboard.tables import leaderboard_table, scenario_table, summary_table

OWN, TOLD, CENTRAL = Group("own", False), Group("own", True), Group("central", False)
LUCK = np.arange(101.0) * 10


def board():
    made = Board(QUICK)
    extras = {"c": (CENTRAL, 0), "told": (TOLD, 1), "mine": (OWN, 7), "a": (OWN, 4), "b": (OWN, 7)}
    for scenario in SUITE:
        for name, (group, extra) in extras.items():
            made.enter(scenario, name, Score(group, "", LUCK + extra, LUCK, LUCK))
    made.enter("seats", "mine", "needs one seat")
    return made


def test_policies_rank_only_among_those_told_as_much_and_equal_means_tie():
    places = [(place.policy, place.rank, place.of) for place in board().places("alpha")]
    assert places == [("a", 1, 3), ("mine", 2, 3), ("b", 2, 3), ("told", 1, 1), ("c", 1, 1)]


def test_differences_are_paired_so_shared_luck_leaves_no_interval():
    rows = {row[2]: row for row in scenario_table(board(), "alpha", "mine").rows}
    assert rows["a"] == ("own", "1", "a", "504", "994", "+3 ± 0", "500")
    assert rows["told"][:2] == ("own + T", "1")
    assert summary_table(board(), "mine").rows[1] == ("alpha", "2/3", "507", "997", "a", "+3 ± 0")


def test_a_scenario_that_it_cannot_play_is_shown_as_such():
    assert "seats: it needs one seat." in summary_table(board(), "mine").notes
    assert "mine needs one seat." in scenario_table(board(), "seats", "mine").notes
    [row] = (row for row in leaderboard_table(board()).rows if row[1] == "mine")
    assert dict(zip(SUITE, row[2:], strict=True)) == dict.fromkeys(SUITE, "507") | {"seats": "–"}
