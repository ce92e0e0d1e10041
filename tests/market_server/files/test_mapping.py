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
        ({"version": 3, "contexts": {}}, "format 3 is newer.*upgrade"),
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
