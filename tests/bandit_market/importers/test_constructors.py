import numpy as np
import pandas as pd
import pytest

from bandit_market import market_from_arrays, market_from_preferences
from market_server.files import market_to_dict
from market_server.markets.rewards import Rewards
from protocol.errors import InputError

MEANS = np.array([[0.9, 0.1], [0.1, 0.9], [0.9, 0.1]])


def test_arrays_and_dictionaries_give_the_same_market():
    beta = Rewards("beta")
    from_arrays = market_from_arrays(MEANS, np.array([[1, 2, 0], [2, 0, 1]]), rewards=beta)
    from_lists = market_from_preferences(
        {"a": [1, 2], "b": (2, 1), "c": np.array([1, 2])},
        {1: ["b", "c", "a"], np.int64(2): ["c", "a", "b"]},
        rewards=beta,
    )
    assert market_to_dict(from_arrays) == market_to_dict(from_lists)
    assert from_arrays.arm_ranks.tolist() == [[2, 0, 1], [1, 2, 0]]


@pytest.mark.parametrize(
    ("means", "preferences", "cause"),
    [
        (MEANS, [[0, 1], [1, 0], [0, 1]], r"needs \(2, 3\), a row for each arm"),
        (MEANS, [[0, 1, 2], [1, 2, 3]], "row 1 of arm_preferences"),
        (MEANS[0], [[0]], "2 dimensions"),
        ([["high"]], [[0]], "array of numbers"),
        (np.ma.masked_less(MEANS, 0.5), [[0, 1, 2]] * 2, "the mean nan"),
    ],
)
def test_wrong_arrays_are_refused(means, preferences, cause):
    with pytest.raises(InputError, match=cause):
        market_from_arrays(means, preferences)


def test_every_way_to_give_seats_and_refusals_makes_the_same_market():
    means, lists = [[0.9, 0.1], [0.9, np.nan], [0.9, 0.1]], [[1, 2, 0], [2, 0, 1]]
    markets = [
        market_from_arrays(means, lists, capacities=[2, 1], unlisted="refused"),
        market_from_arrays(means, lists, capacities={1: 2}, refused=np.isnan(means)),
        market_from_arrays(
            np.nan_to_num(means), [[1, 2, 0], [2, 0]], capacities=[2, 1], unlisted="refused"
        ),
        market_from_preferences(
            {"a": [1, 2], "b": [1], "c": [1, 2]},
            {1: ["b", "c", "a"], 2: ["c", "b", "a"]},
            {1: 2, 2: 1},
            unlisted="refused",
        ),
    ]
    for saved in map(market_to_dict, markets):
        assert saved["means"] == {
            "a": {"1": 0.9, "2": 0.1},
            "b": {"1": 0.9},
            "c": saved["means"]["a"],
        }
        assert saved["arm_preferences"] == {"1": ["b", "c", "a"], "2": ["c", "a"]}
        assert saved["capacities"] == {"1": 2, "2": 1}


def test_arm_means_stand_in_for_preferences_and_frames_go_by_their_labels():
    means = pd.DataFrame(MEANS, index=["p", "q", "r"], columns=["x", "y"])
    arm_means = pd.DataFrame({"r": [0.9, 0.5], "q": [0.1, 0.7], "p": [0.4, 0.2]}, index=["y", "x"])
    market = market_from_arrays(means, arm_means=arm_means)
    assert market.arm_means.tolist() == [[0.2, 0.7, 0.5], [0.4, 0.1, 0.9]]
    assert market.arm_rankings.tolist() == [[1, 2, 0], [2, 0, 1]]
    listed = market_from_preferences({"p": ["x"], "q": ["x"]}, arm_means={"x": {"p": 0, "q": 1}})
    assert listed.arm_rankings.tolist() == [[1, 0]]


def test_ties_are_kept_only_when_asked():
    means, lists = [[0.9, 0.9], [0.1, 0.9], [0.9, 0.1]], [[1, [0, 2]], [[0, 1, 2]]]
    market = market_from_arrays(means, lists, ties="keep")
    assert market.arm_ranks.tolist() == [[1, 0, 1], [0, 0, 0]]
    agents = {"a": [[1, 2]], "b": [2, 1], "c": [1, 2]}
    listed = market_from_preferences(agents, {1: ["b"], 2: []}, ties="keep")
    assert market_to_dict(listed) == market_to_dict(market)
    with pytest.raises(InputError, match='ties: "keep"'):
        market_from_arrays(MEANS, lists)


def test_sorted_frames_go_by_their_row_numbers_and_nan_is_no_refusal():
    means = pd.DataFrame([[0.7, 0.2], [0.3, 0.6]]).sort_values(0)
    refused = pd.DataFrame([[np.nan, True], [np.nan, np.nan]])
    market = market_from_arrays(means, arm_means=pd.DataFrame([[0.8, 0.4]] * 2), refused=refused)
    assert market.means[market.arm_rankings[0, 0], 0] == 0.7
    assert market.refused.tolist() == [[False, False], [False, True]]
