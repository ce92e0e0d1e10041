import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from market_server.markets.market import Market
from market_server.markets.names import default_agents, default_arms
from market_server.markets.stable import agent_optimal
from market_server.play.arms import Acceptance
from market_server.play.lane_markets import LaneMarkets


def market_of(means, arm_ranks, **more):
    agents, arms = means.shape
    return Market(default_agents(agents), default_arms(arms), means, arm_ranks, **more)


def assigned(markets):
    rankings = np.stack([market.agent_rankings for market in markets], axis=1)
    return Acceptance(LaneMarkets(markets)).deferred_acceptance(rankings).T.tolist()


@given(*(st.integers(1, most) for most in (6, 9, 9, 3, 2**32)), st.sampled_from([0, 0.3]))
def test_each_lane_gets_the_agent_optimal_matching(lanes, agents, arms, seats, seed, refusals):
    rng = np.random.default_rng(seed)
    markets = [
        market_of(
            rng.random((agents, arms)),
            rng.random((arms, agents)).argsort(),
            capacities=rng.integers(1, seats, arms, endpoint=True),
            refused=rng.random((agents, arms)) < refusals,
        )
        for _ in range(lanes)
    ]
    assert assigned(markets) == [agent_optimal(market).tolist() for market in markets]


def test_a_large_market_with_one_seat_gets_the_agent_optimal_matching():
    rng = np.random.default_rng(0)
    market = market_of(
        rng.random((25, 20)), rng.random((20, 25)).argsort(), refused=rng.random((25, 20)) < 0.3
    )
    assert assigned([market]) == [agent_optimal(market).tolist()]


def test_a_thousand_agents_with_one_ranking_are_assigned_in_the_arms_order():
    places = np.tile(np.arange(1000), (1000, 1))
    assert assigned([market_of(1 - places / 1000, places[:, ::-1])]) == [list(range(1000))[::-1]]
