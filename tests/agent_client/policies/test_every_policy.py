"""What must hold of every built-in policy."""

import pytest

from agent_client.runtime.loader import BUILT_IN
from bandit_market import InputError, Rewards, market_from_arrays, run
from market_server.files.mapping import market_from_dict
from tests.harness import market_of, random_market

pytestmark = pytest.mark.parametrize("policy", BUILT_IN)

# The defaults of these take too long to commit.
HASTY = {
    "ae-ags": "ae-ags:width=0.3",
    "ca-etc": "ca-etc:t0=150,gamma=0.25",
    "etc": "etc:samples=30",
    "etgs": "etgs:horizon=1.5",
    "phased-etc": "phased-etc:epsilon=1.2",
    "round-robin-etc": "round-robin-etc:c=0.5",
}

EASY = {
    "one agent": ([[0.1, 0.9]], [[0], [0]]),
    "one arm": ([[0.5], [0.5]], [[1, 0]]),
    "as many agents as arms": ([[0.9, 0.1], [0.9, 0.1]], [[1, 0], [1, 0]]),
    "more agents than arms": ([[0.9, 0.1], [0.9, 0.1], [0.1, 0.9]], [[2, 0, 1], [2, 0, 1]]),
}


ANY_MARKET = (
    "ca-ts",
    "ca-ucb",
    "centralized-ts",
    "centralized-ucb",
    "thompson-backoff",
    "thompson-da",
    "ucb-backoff",
)
WIDER = {
    "seat": {
        "agent_preferences": {"a": ["x", "y", "z"], "b": ["x", "y", "z"], "c": ["x", "y", "z"]},
        "arm_preferences": {"x": ["c", "b", "a"], "y": ["a", "b", "c"], "z": ["a", "b", "c"]},
        "capacities": {"x": 2},
    },
    "refusal": {
        "agent_preferences": {"a": ["x", "y"], "b": ["x", "y"], "c": ["x", "y"]},
        "arm_preferences": {"x": ["b"], "y": ["b", "a"]},
        "unlisted": "refused",
    },
}


def assert_learns(market, policy):
    result = run(market, HASTY.get(policy, policy), rounds=500, trials=6, in_process=True)
    assert {agent: ending.arm for agent, ending in result.ended_on.items()} == result.stable_match
    assert result.settled > 0.8


@pytest.mark.parametrize("shape", EASY)
def test_it_learns_an_easy_market_of_any_shape(policy, shape):
    market = market_of(*EASY[shape])
    if policy == "round-robin-etc" and len(market.agents) > len(market.arms):
        with pytest.raises(InputError, match="an arm for each agent"):
            run(market, policy, in_process=True)
    else:
        assert_learns(market, policy)


@pytest.mark.parametrize("kind", WIDER)
def test_it_learns_a_market_with_seats_or_refusals_or_is_refused_it(policy, kind):
    if policy in ANY_MARKET:
        assert_learns(market_from_dict(WIDER[kind]), policy)
    else:
        with pytest.raises(InputError, match=kind):
            run(market_from_dict(WIDER[kind]), policy, in_process=True)


def test_it_becomes_stable_in_a_market_with_ties_or_is_refused_it(policy):
    means, arm_means = [[0.9, 0.9, 0.1], [0.9, 0.1, 0.1]], [[0.1, 0.9], [0.5, 0.5], [0.5, 0.5]]
    market = market_from_arrays(means, arm_means=arm_means, ties="keep")
    if policy in ("ca-etc", "etgs", "round-robin-etc", "ucb-d3", "ucb-d4"):
        with pytest.raises(InputError, match="needs strict preferences"):
            run(market, policy, in_process=True)
    else:
        result = run(market, HASTY.get(policy, policy), rounds=500, trials=6, in_process=True)
        assert result.unstable_rounds.mean < 250


@pytest.mark.parametrize("rewards", [Rewards("beta"), Rewards("gaussian", 0.5)], ids=str)
def test_it_learns_from_other_rewards(policy, rewards):
    assert_learns(market_of(*EASY["as many agents as arms"], rewards), policy)


def test_its_play_depends_on_the_seed_and_not_on_lanes_or_holds(policy):
    def digest(**options):
        market = random_market(3, 3, rewards=Rewards("gaussian", 0.3))
        hasty = HASTY.get(policy, policy)
        return run(market, hasty, rounds=160, trials=3, in_process=True, **options).digest

    assert digest() == digest(lanes=1) == digest(lanes=2) == digest(holds=False) != digest(seed=1)
