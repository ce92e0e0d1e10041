import pytest

from market_server.files import market_from_dict, market_to_dict
from market_server.markets.rewards import Rewards
from protocol.errors import InputError

MEANS = {"ann": {"x": 0.9, "y": 0.2}, "bob": {"y": 0.5, "x": 0.4}}
ARMS = {"y": ["bob", "ann"], "x": ["ann", "bob"]}
GOOD = {"means": MEANS, "arm_preferences": ARMS}


def test_arms_are_in_the_order_of_arm_preferences():
    market = market_from_dict(GOOD)
    assert market.arms == ("y", "x")
    assert market.means.tolist() == [[0.2, 0.9], [0.5, 0.4]]
    assert market.arm_ranks.tolist() == [[1, 0], [0, 1]]


def test_preference_lists_become_evenly_spaced_means():
    lists = {
        "agent_preferences": {7: [2, "3.0", 1.0]},
        "arm_preferences": {k: ["7"] for k in "123"},
    }
    assert market_from_dict(lists).means.tolist() == [[0.1, 0.9, 0.5]]


@pytest.mark.parametrize(
    ("written", "rewards"),
    [("Beta", Rewards("beta")), ({"Family": "gaussian", "sigma": "2"}, Rewards("gaussian", 2))],
)
def test_rewards_are_a_name_or_a_family_with_a_sigma(written, rewards):
    assert market_from_dict(GOOD | {"rewards": written}).rewards == rewards


def test_short_lists_are_completed_at_the_end_by_the_seed_with_a_notice(caplog):
    data = {
        "agent_preferences": {"a": ["5", "2"], "b": []},
        "arm_preferences": {"1": None, **{arm: ["b"] for arm in "23456"}},
    }
    markets = [market_from_dict(data, seed=seed) for seed in range(8)]
    assert {tuple(market.agent_rankings[0, :2]) for market in markets} == {(4, 1)}
    assert len({tuple(market.agent_rankings[0]) for market in markets}) > 1
    assert {tuple(market.arm_rankings[0]) for market in markets} == {(0, 1), (1, 0)}
    assert {tuple(market.arm_rankings[1]) for market in markets} == {(1, 0)}
    assert market_to_dict(market_from_dict(data, seed=3)) == market_to_dict(markets[3])
    assert "lists of 2 of 2 agents ('a', 'b')" in caplog.text
    assert "lists of 6 of 6 arms" in caplog.text


def test_complete_lists_get_no_notice(caplog):
    market_from_dict(GOOD)
    assert not caplog.text


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 4, "contexts": {}}, "format 4 is newer.*upgrade"),
        ({"unlisted": "first"}, "unlisted: 'first' is not one of last, refused"),
        ({"capacities": {"z": 2}}, "capacities: there is no arm 'z'"),
        ({"capacities": {"x": 1.5}}, "capacities: 'x': 1.5 is not a whole number"),
        ({"capacities": {"x": 0}}, "arm 'x' has 0 seats"),
        ({"capacities": {"x": 1e50}}, "a capacity is a whole number"),
        ({"arm_means": {k: {"ann": 0.1, "bob": 0.2} for k in "xy"}}, "'x' ranks the agents other"),
        ({"means": [[0.1, 0.2]], "arm_preferences": [[0], [5]]}, "5 is not a position"),
        ({"reward": "beta"}, "the key 'reward' is not one of"),
        ({"Means": MEANS}, "the key 'Means' is a duplicate"),
        ({"agent_preferences": {}}, "exactly one of"),
        ({"rewards": "gaussian"}, "rewards: gaussian rewards need a sigma"),
        ({"rewards": {"sigma": 1}}, "rewards: the key family is missing"),
        ({"means": []}, "means: expected keys with values"),
        ({"means": {}}, "1 to 2,000 agents"),
        ({"means": MEANS | {"bob": {"x": 0.4}}}, "means: 'bob': the mean of arm 'y' is missing"),
        ({"means": MEANS | {"bob": {"x": 0.4, "z": 1}}}, "means: 'bob': there is no arm 'z'"),
        ({"means": MEANS | {"bob": {"x": 0.4, "y": True}}}, "'bob': 'y': True is not a number"),
        ({"means": MEANS | {"bob": {"x": 0.4, "y": 10**400}}}, "not a finite number"),
        ({"arm_preferences": ARMS | {"x": ["Ann"]}}, "'x': there is no agent 'Ann'; did you mean"),
        ({"arm_preferences": ARMS | {"x": ["ann", "ann"]}}, "'x': agent 'ann' is repeated"),
        ({"arm_preferences": ARMS | {"x": "ann"}}, "'x': expected a list"),
        ({"arm_preferences": ARMS | {"x": {"ann", "bob"}}}, "'x': expected a list"),
        ({"arm_preferences": ARMS | {"x": [[["ann", "bob"]]]}}, "is not a name"),
    ],
)
def test_a_wrong_market_is_refused_with_the_key_and_the_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        market_from_dict(GOOD | changes)


def test_with_unlisted_refused_a_pair_missing_on_either_side_is_refused_with_no_notice(caplog):
    data = {
        "agent_preferences": {"ann": ["x", "y", "z"], "bob": ["z", "x"], "cy": None},
        "arm_preferences": {"x": ["cy", "bob", "ann"], "y": ["bob"], "z": ["ann", "bob"]},
        "unlisted": "Refused",
    }
    market = market_from_dict(data)
    assert market.refused.astype(int).tolist() == [[0, 1, 0], [0, 1, 0], [1, 1, 1]]
    assert market.means.tolist() == [[0.9, 0, 0.1], [0.1, 0, 0.9], [0, 0, 0]]
    assert not caplog.text


@pytest.mark.parametrize(("written", "seats"), [({"x": "3"}, [1, 3]), (2, [2, 2]), (None, [1, 1])])
def test_an_arm_has_one_seat_unless_the_capacities_say_more(written, seats):
    assert (
        market_from_dict(GOOD | {"version": 1, "capacities": written}).capacities.tolist() == seats
    )


def test_arm_means_give_the_preferences_or_complete_them():
    arm_means = {"x": {"ann": 0.7, "bob": 0.1}, "y": {"ann": 0.2, "bob": 0.3}}
    alone = market_from_dict({"means": MEANS, "arm_means": arm_means})
    assert (alone.arms, alone.arm_ranks.tolist()) == (("x", "y"), [[0, 1], [1, 0]])
    beside = market_from_dict(
        GOOD | {"arm_preferences": {"x": [], "y": []}, "arm_means": arm_means}
    )
    assert market_to_dict(beside) == market_to_dict(alone)


def test_a_list_within_a_list_is_a_tie_that_the_seed_breaks(caplog):
    data = {"agent_preferences": {"a": [[1, 2], 3]}, "arm_preferences": {k: ["a"] for k in "123"}}
    orders = {tuple(market_from_dict(data, seed=seed).agent_rankings[0]) for seed in range(9)}
    assert orders == {(0, 1, 2), (1, 0, 2)}
    assert "Broke the ties in the lists of 1 of 1 agents" in caplog.text


@pytest.mark.parametrize("first", [0, 1])
def test_bare_arrays_count_from_0_or_from_1(first, caplog):
    lists = [[first + 1, first], [first, first + 1]]
    data = {"means": [[0.9, 0.4], [0.8, 0.6]], "arm_preferences": lists, "capacities": [2, 1]}
    saved = market_to_dict(market_from_dict(data))
    assert saved["means"]["b"] == {"1": 0.8, "2": 0.6}
    assert saved["arm_preferences"] == {"1": ["b", "a"], "2": ["a", "b"]}
    assert f"positions from {first}" in caplog.text


def test_kept_ties_are_nested_lists_and_those_left_out():
    market = market_from_dict(
        {
            "agent_preferences": {"a": [[1, 2], 3], "b": [3], "c": [3, 2, 1]},
            "arm_preferences": {1: [["a", "c"], "b"], 2: ["b"], 3: []},
            "ties": "keep",
        }
    )
    assert market.means.tolist() == [[0.9, 0.9, 0.1], [0.1, 0.1, 0.9], [0.1, 0.5, 0.9]]
    assert market.arm_ranks.tolist() == [[0, 2, 0], [1, 0, 1], [0, 0, 0]]
    assert market.min_gap == 0.4


def test_equal_arm_means_are_kept_as_ties():
    arm_means = {"x": {"ann": 0.3, "bob": 0.1 + 0.2}, "y": {"ann": 0.2, "bob": 0.3}}
    data = {"means": MEANS, "arm_means": arm_means, "ties": "keep"}
    for lists in {}, {"arm_preferences": {"x": [], "y": ["bob"]}}:
        assert market_from_dict(data | lists).arm_ranks.tolist() == [[0, 0], [1, 0]]


def test_a_market_that_would_keep_ties_but_has_none_is_written_as_before():
    market = market_from_dict(GOOD | {"ties": "keep"})
    assert not market.has_ties
    assert market_to_dict(market) == market_to_dict(market_from_dict(GOOD))
