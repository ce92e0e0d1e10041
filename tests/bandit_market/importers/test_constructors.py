import numpy as np
import pytest

from bandit_market.importers.constructors import market_from_arrays, market_from_preferences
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
