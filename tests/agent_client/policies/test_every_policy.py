"""What must hold of every built-in policy."""

import pytest

from agent_client.runtime.loader import BUILT_IN
from bandit_market import Rewards, run
from tests.harness import market_of, random_market

pytestmark = pytest.mark.parametrize("policy", BUILT_IN)

# The defaults of these two take tens of thousands of rounds to commit.
HASTY = {"etgs": "etgs:horizon=1.5", "phased-etc": "phased-etc:epsilon=1.2"}

EASY = {
    "one agent": ([[0.1, 0.9]], [[0], [0]]),
    "one arm": ([[0.5], [0.5]], [[1, 0]]),
    "as many agents as arms": ([[0.9, 0.1], [0.9, 0.1]], [[1, 0], [1, 0]]),
    "more agents than arms": ([[0.9, 0.1], [0.9, 0.1], [0.1, 0.9]], [[2, 0, 1], [2, 0, 1]]),
}


def assert_learns(market, policy):
    result = run(market, HASTY.get(policy, policy), rounds=500, trials=6, in_process=True)
    assert {agent: ending.arm for agent, ending in result.ended_on.items()} == result.stable_match
    assert result.settled > 0.8


@pytest.mark.parametrize("shape", EASY)
def test_it_learns_an_easy_market_of_any_shape(policy, shape):
    assert_learns(market_of(*EASY[shape]), policy)


@pytest.mark.parametrize("rewards", [Rewards("beta"), Rewards("gaussian", 0.5)], ids=str)
def test_it_learns_from_other_rewards(policy, rewards):
    assert_learns(market_of(*EASY["as many agents as arms"], rewards), policy)


def test_its_play_depends_on_the_seed_and_not_on_lanes_or_holds(policy):
    def digest(**options):
        market = random_market(3, 3, rewards=Rewards("gaussian", 0.3))
        hasty = HASTY.get(policy, policy)
        return run(market, hasty, rounds=160, trials=3, in_process=True, **options).digest

    assert digest() == digest(lanes=1) == digest(lanes=2) == digest(holds=False) != digest(seed=1)
