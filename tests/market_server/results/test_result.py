import pickle
from dataclasses import replace

import numpy as np
import pytest

import bandit_market as bm
from bandit_market import generate, run, table
from market_server.results.measure import Measure
from market_server.results.storage import RESERVED_NAMES, save_result, summary_of

SMALL = {"rounds": 40, "trials": 3, "in_process": True}
MARKET = generate("general", 3)


@pytest.fixture(scope="module")
def result():
    return run(MARKET, **SMALL)


def measure(result, *finals, **description):
    """One that grows evenly to each trial's last value."""
    values = np.multiply.outer(np.divide(result.checkpoints, 40), np.array(finals, float))
    return Measure.of(values[None], 9, **{"scope": "trial", "title": "it"} | description)


def test_the_two_kinds_of_worst_have_their_own_names():
    result = run(MARKET, "thompson-da", arm_policy="leader", **SMALL)
    worst, arm = result.worst_regret, max(result.arm_regret.values())
    footer = dict(table(result).footer)
    assert footer["worst regret"] == f"{worst.mean:.1f} ± {worst.se:.1f}"
    assert footer["highest mean arm regret"] == f"{arm.mean:.1f} ± {arm.se:.1f}"
    assert "own feedback" in repr(result) and "arms learn by leader" in repr(result)


def test_fresh_markets_have_no_stable_arms(result):
    assert "stable arm" in table(result).headings
    shown = table(run(MARKET, fresh_markets=True, **SMALL))
    assert shown.headings[:2] == ["agent", "regret"] and "fresh market" in repr(shown)


def test_only_agents_that_are_told_a_horizon_are_marked():
    told = {"b": "etgs:horizon=T", "c": "etgs:horizon=9"}
    shown = table(run(MARKET, "ca-ucb", agent_policies=told, **SMALL))
    assert [row[1].partition(" ")[2] for row in shown.rows] == ["", "(knows T)", "(told T=9)"]
    assert "counts on a horizon of 9" in shown.notes[-1]


def test_a_large_result_shows_as_a_short_table_and_one_trial_has_no_quartiles(result):
    large = run(generate("random", 40, 2), "thompson-da", rounds=2, trials=1, in_process=True)
    assert len(repr(large).splitlines()) < 40 and large._repr_html_().count("<tr>") < 30
    assert len(table(large).rows) == 40
    assert "25–75%" in table(result).headings and "25–75%" not in table(large).headings


def test_a_result_needs_no_measure_but_the_users_own(result, tmp_path):
    own = {"Swaps": measure(result, 4, 5, 6, title="swaps", featured=True)}
    bare = replace(result, measures=own, stable_match={}, settled=None)
    save_result(bare, tmp_path)
    assert (tmp_path / "regret.png").exists()
    for each in bm.load_result(tmp_path), pickle.loads(pickle.dumps(bare)):
        assert each.Swaps.mean == summary_of(each)["Swaps"]["mean"] == 5
        assert each.measures["Swaps"].title == "swaps" and not hasattr(each, "regret")
        assert table(each).footer == [("Swaps", "5.0 ± 0.6")]
        assert list(each.to_frame("trials").value) == [4, 5, 6]


def test_every_other_key_of_a_summary_is_reserved(result):
    assert set(summary_of(result)) - RESERVED_NAMES == set(result.measures)


@pytest.mark.parametrize(
    ("finals", "worst"),
    [((10, 25, 12), None), ((10, 90, 12), 2), ((0, 0, 2), None), ((10, 10, 300, 310, 320), 5)],
)
def test_the_worst_trial_is_named_when_trials_differ_widely(result, finals, worst):
    made = replace(result, measures={"worst_regret": measure(result, *finals)}, trial_ids=())
    assert made.worst_trial == worst
    assert (f"--only-trial {worst}" in " ".join(table(made).notes)) == (worst is not None)


def test_a_trial_that_was_played_alone_keeps_its_number(tmp_path):
    alone = replace(run(MARKET, **SMALL | {"trials": 1}), trial_ids=(20,))
    save_result(alone, tmp_path, figure=False)
    assert "\na,20," in (tmp_path / "trials.csv").read_text()
    loaded = bm.load_result(tmp_path)
    assert set(loaded.to_frame("trials").trial) == {20} and "trial 20" in repr(loaded)


def test_a_failed_replay_is_said_wherever_the_result_is_shown(result, tmp_path, caplog):
    failed = replace(result, replayed=False, replay_difference="round 7 differs", notices=("Hm",))
    save_result(failed, tmp_path, figure=False)
    loaded = bm.load_result(tmp_path)
    loaded.to_frame()
    assert caplog.text.count("round 7 differs") == 2 and summary_of(loaded)["replayed"] is False
    assert "round 7 differs" in repr(loaded) and "Hm" in loaded.warnings
    assert "{l}{own feedback, failed its replay}" in table(loaded).to_latex()


def test_negative_means_get_a_notice(result):
    market = bm.market_from_arrays(
        [[0.5, -0.5]] * 2, [[0, 1]] * 2, rewards=bm.Rewards("gaussian", 1)
    )
    assert "having no arm pays 0" in run(market, **SMALL).warnings[0]
    assert not result.warnings
