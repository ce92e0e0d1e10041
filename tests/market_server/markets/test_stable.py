from itertools import permutations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from market_server.markets.market import Market
from market_server.markets.names import default_agents, default_arms
from market_server.markets.stable import agent_optimal, arm_optimal, deferred_acceptance


def market_of(rankings, arm_ranks):
    agents, arms = np.shape(rankings)
    means = 1 - np.argsort(rankings) / arms
    return Market(default_agents(agents), default_arms(arms), means, arm_ranks)


@st.composite
def markets(draw):
    agents, arms = draw(st.integers(1, 4)), draw(st.integers(1, 4))
    return market_of(
        [draw(st.permutations(range(arms))) for _ in range(agents)],
        [draw(st.permutations(range(agents))) for _ in range(arms)],
    )


def worth(market, matching):
    return np.array([market.means[j, k] if k >= 0 else -1 for j, k in enumerate(matching)])


def stable_matchings(market):
    """By trying every matching against every pair."""
    agents, arms = market.means.shape
    for matching in set(permutations([*range(arms), *[-1] * (agents - arms)], agents)):
        has = worth(market, matching)
        if not any(
            market.means[j, k] > has[j]
            and (k not in matching or ranks[j] < ranks[matching.index(k)])
            for j in range(agents)
            for k, ranks in enumerate(market.arm_ranks)
        ):
            yield matching


@given(markets())
def test_the_two_optima_are_stable_and_enclose_every_stable_matching(market):
    best, worst = agent_optimal(market), arm_optimal(market)
    every = set(stable_matchings(market))
    assert {tuple(best), tuple(worst)} <= every
    for matching in every:
        assert (worth(market, best) >= worth(market, matching)).all()
        assert (worth(market, worst) <= worth(market, matching)).all()


@given(st.integers(1, 6), st.integers(1, 9), st.integers(1, 9), st.integers(0, 2**32))
def test_each_lane_gets_the_agent_optimal_matching_of_its_rankings(lanes, agents, arms, seed):
    rng = np.random.default_rng(seed)
    rankings = rng.random((lanes, agents, arms)).argsort()
    arm_ranks = rng.random((arms, agents)).argsort()
    expected = [agent_optimal(market_of(lane, arm_ranks)).tolist() for lane in rankings]
    assert deferred_acceptance(rankings.astype(np.uint16), arm_ranks).tolist() == expected


def test_a_thousand_agents_with_one_ranking_are_served_in_the_arms_order():
    size = 1000
    market = market_of(
        np.tile(np.arange(size), (size, 1)), np.tile(np.arange(size)[::-1], (size, 1))
    )
    expected = list(range(size))[::-1]
    assert agent_optimal(market).tolist() == arm_optimal(market).tolist() == expected
    assert deferred_acceptance(market.agent_rankings[None], market.arm_ranks).tolist() == [expected]
