from dataclasses import replace

import numpy as np
import pytest

from market_server.markets import tied
from market_server.markets.market import Market
from market_server.markets.names import default_agents, default_arms
from market_server.markets.rewards import Rewards
from market_server.markets.tied import stable_bounds
from tests.market_server.markets.brute_force import stable_matchings


def market_of(means, ranks, **more):
    names = default_agents(len(means)), default_arms(len(ranks))
    return Market(*names, means, ranks, Rewards("gaussian", 1), ties="keep", **more)


def random_market(rng, agents, arms):
    """With few levels there are many ties. Some means are 0, and some are below it."""
    means = rng.integers(0, rng.choice([1, 2, 3, 9]), (agents, arms), endpoint=True)
    ranks = rng.integers(0, rng.choice([1, 2, 3, 9]), (arms, agents), endpoint=True)
    return market_of(
        means - rng.integers(2),
        ranks + means.T * rng.integers(2),
        capacities=rng.integers(1, rng.choice([1, 1, 3]), arms, endpoint=True),
        refused=rng.random(means.shape) < rng.choice([0, 0.15, 0.4]),
    )


def test_the_bounds_and_the_optimum_are_those_of_trying_every_matching():
    rng, kinds = np.random.default_rng(1), set()
    for _ in range(300):
        market = random_market(rng, rng.integers(2, 6), rng.integers(1, 5))
        every = np.array(stable_matchings(market))
        means = np.where(every < 0, 0, market.means[np.arange(every.shape[1]), every])
        liking = np.where(every < 0, -np.inf, means)
        optimal = every[(liking == liking.max(axis=0)).all(axis=1)].tolist()
        found = stable_bounds(market)
        assert found.highest.tolist() == means.max(axis=0).tolist()
        assert found.lowest.tolist() == means.min(axis=0).tolist()
        assert found.optimal.tolist() in optimal if optimal else found.optimal is None
        assert found.several_optimal == (len(optimal) > 1)
        assert (found.reason is None) == bool(optimal)
        kinds.add(min(2, len(optimal)))
    assert kinds == {0, 1, 2}


def test_twelve_agents_in_three_separate_markets_have_the_bounds_of_the_parts():
    rng = np.random.default_rng(2)
    parts = [replace(random_market(rng, 4, 4), refused=None) for _ in range(3)]
    whole = market_of(
        np.hstack([np.vstack([part.means for part in parts])] * 3),
        np.hstack([np.vstack([part.arm_ranks for part in parts])] * 3),
        capacities=np.hstack([part.capacities for part in parts]),
        refused=np.kron(np.eye(3), np.ones((4, 4))) == 0,
    )
    for end in "highest", "lowest":
        expected = np.hstack([getattr(stable_bounds(part), end) for part in parts])
        assert getattr(stable_bounds(whole), end).tolist() == expected.tolist()


@pytest.mark.parametrize(("arms", "lowest"), [(12, 1), (11, 0)])
def test_where_all_is_tied_an_agent_goes_without_only_if_arms_are_short(arms, lowest):
    found = stable_bounds(market_of(np.ones((12, arms)), np.zeros((arms, 12))))
    assert (found.highest.tolist(), found.lowest.tolist()) == ([1] * 12, [lowest] * 12)


@pytest.mark.parametrize(("size", "reason"), [(12, None), (13, "steps"), (51, "up to 50 agents")])
def test_only_a_market_past_12_by_12_is_given_up_and_then_with_the_reason(
    monkeypatch, size, reason
):
    monkeypatch.setattr(tied, "MAX_STEPS", 1)
    found = stable_bounds(market_of(np.ones((size, size)), np.zeros((size, size))))
    assert (found.highest is None) == (reason is not None)
    assert reason is None or reason in found.reason
