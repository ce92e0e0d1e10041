from dataclasses import replace

import numpy as np
import pytest

from bandit_market import run
from bandit_market.analysis.statistics import DOMINATED
from bandit_market.compliance.report import CheckReport
from bandit_market.leaderboard.board import Board, Group, Score
from bandit_market.leaderboard.entry import Benchmark
from bandit_market.leaderboard.stored import load_baselines
from bandit_market.leaderboard.suite import FULL, QUICK, SUITE
from bandit_market.leaderboard.tables import leaderboard_table, scenario_table, summary_table

OWN, TOLD = Group("own", False), Group("own", True)
PUBLIC, CENTRAL, PLATFORM = (Group(level, False) for level in ("public", "central", "platform"))
NOISE = np.arange(101.0) * 10


def board(**more):
    made = Board(QUICK)
    extras = {"c": (CENTRAL, 0), "told": (TOLD, 1), "mine": (OWN, 7), "a": (OWN, 4), "b": (OWN, 7)}
    for scenario in SUITE:
        for name, (group, extra) in (extras | more).items():
            made.enter(scenario, name, Score(group, "", NOISE + extra, NOISE, NOISE))
    made.enter("seats", "mine", "needs one seat")
    return made


def test_rank_is_among_those_told_as_much_and_equal_means_tie():
    places = [(place.policy, place.rank, place.of) for place in board().places("alpha")]
    assert places == [("a", 1, 3), ("mine", 2, 3), ("b", 2, 3), ("told", 1, 1), ("c", 1, 1)]


def test_the_overall_rank_and_the_rival_are_among_all_that_are_told_no_more():
    made = board(mine=(PUBLIC, 5), p=(PUBLIC, 9))
    found = Benchmark("mine", "mine", made, CheckReport("", 0, {}), {}).as_dict()
    own = found["scenarios"]["alpha"]["mine"]
    assert [own[key] for key in ("rank", "of", "overall_rank", "overall_of")] == [1, 2, 2, 4]
    assert found["best_rival"]["alpha"] == "a" and own["worst_regret"]["median"] == 505
    assert summary_table(made, "mine").rows[1][1] == "2/4"


@pytest.mark.parametrize(
    ("group", "included"),
    [
        (OWN, [OWN]),
        (TOLD, [OWN, TOLD]),
        (CENTRAL, [OWN, CENTRAL]),
        (Group("public", True), [OWN, TOLD, PUBLIC]),
        (PLATFORM, [OWN, PUBLIC, CENTRAL, PLATFORM]),
    ],
)
def test_who_is_told_no_more(group, included):
    assert list(filter(group.includes, [OWN, TOLD, PUBLIC, CENTRAL, PLATFORM])) == included


def test_differences_are_paired_so_shared_noise_leaves_no_interval():
    rows = {row[2]: row for row in scenario_table(board(), "alpha", "mine", wide=True).rows}
    assert rows["a"] == ["own", "1/3", "a", "504", "994", "+3 ± 0", "0%", "504", "500"]
    assert rows["told"][:2] == ["own + T", "1/4"]
    summary = summary_table(board(), "mine")
    assert summary.rows[1] == ["alpha", "2/3", "507", "a", "+3 ± 0", "0%"]
    assert DOMINATED not in summary.notes


def test_one_bad_trial_marks_the_interval_and_hardly_moves_the_trials_won():
    made = board(mine=(OWN, np.r_[np.zeros(100), 10_000]))
    summary = summary_table(made, "mine")
    assert summary.rows[1][-2:] == ["+95 ± 196*", "99%"] and DOMINATED in summary.notes


def test_a_scenario_that_it_cannot_play_is_shown_as_such():
    assert "seats: it needs one seat." in summary_table(board(), "mine").notes
    assert "mine needs one seat." in scenario_table(board(), "seats", "mine").notes
    [row] = (row for row in leaderboard_table(board()).rows if row[1] == "mine")
    assert dict(zip(SUITE, row[2:], strict=True)) == dict.fromkeys(SUITE, "507") | {"seats": "–"}


def test_a_policy_that_failed_one_replay_is_ranked_nowhere():
    made, result = board(), run(rounds=5, trials=2, in_process=True)
    failed = replace(result, replayed=False, replay_difference="round 3 differs")
    made.enter_results("leaky", dict.fromkeys(SUITE, result) | {"large": failed})
    assert "leaky" not in made.groups()
    [note] = summary_table(made, "leaky").notes
    assert note.endswith("it failed its replay, and is not ranked: round 3 differs.")


def test_the_latex_is_compact_and_folds_long_names():
    made = leaderboard_table(board(**{"centralized-ucb:gamma=0.1,c=2": (CENTRAL, 0)})).to_latex()
    assert r"\footnotesize" in made and r"\emph{feedback: own + T}" in made
    assert r"centralized-ucb: \\ gamma=0.1,c=2\end{tabular} & 500 &" in made


@pytest.mark.parametrize("size", [QUICK, FULL], ids=lambda size: size.name)
def test_the_stored_boards_fit_a_terminal_and_a_page(size):
    stored = load_baselines(size)
    summary = summary_table(stored, "ucb-backoff")
    for table in summary, *(scenario_table(stored, name, "ucb-backoff") for name in SUITE):
        assert table.to_text(80).count("rank  ") == 1  # in one piece
    assert all(text in summary.to_text(80) for text in stored.tuned)
    conditions = leaderboard_table(stored).conditions
    assert max(map(len, conditions)) < 100
    assert all(text in " ".join(conditions) for text in stored.tuned)
