"""The sub-protocols, played one trial at a time against a market of a few lines."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from agent_client import PASS, World, communicate, estimate_index, round_robin, walk
from agent_client.subprotocols import assign_index, find_free_arms, spread_doubt
from market_server.markets.stable import agent_optimal
from tests.agent_client.small_market import play
from tests.harness import market_of, random_market

markets = st.builds(random_market, st.integers(1, 6), st.integers(1, 6), st.integers(0, 10**6))


def some_arms(market, data, at_least=1):
    return sorted(data.draw(st.sets(st.sampled_from(range(len(market.arms))), min_size=at_least)))


@given(markets)
def test_index_estimation_gives_the_rank_at_the_first_arm(market):
    indices, rounds = play(market, lambda agent, world: estimate_index(world))
    assert indices == (market.arm_ranks[0] + 1).tolist()
    assert {type(index) for index in indices} == {int}
    assert len(rounds) == len(market.agents) - 1


@given(markets, st.data())
def test_index_assignment_gives_the_rank_at_the_first_arm_left(market, data):
    arms, agents = some_arms(market, data), len(market.agents)
    indices, rounds = play(market, lambda agent, world: assign_index(world, agents, arms))
    assert indices == (market.arm_ranks[arms[0]] + 1).tolist()
    assert len(rounds) == agents
    assert set(np.ravel(rounds)) <= {*arms, PASS}


@given(st.integers(2, 5), st.data())
def test_doubt_reaches_exactly_those_whom_a_doubter_could_displace(agents, data):
    # Rankings that are nearly alike, or else everyone could displace everyone.
    order = list(range(agents))
    swaps = data.draw(st.lists(st.integers(0, agents - 2), min_size=agents, max_size=agents + 1))
    ranks = np.tile(order, (len(swaps), 1))
    for row, j in zip(ranks, swaps, strict=True):
        row[[j, j + 1]] = row[[j + 1, j]]
    market = market_of(random_market(agents, len(swaps)).means, ranks)
    arms, indices = some_arms(market, data, at_least=2), data.draw(st.permutations(order))
    doubters = data.draw(st.sets(st.sampled_from(order), max_size=2))

    sure, rounds = play(
        market, lambda j, world: spread_doubt(indices[j] + 1, j not in doubters, agents, arms)
    )
    reached = set(doubters)
    for _ in order:
        reached |= {j for j in order for i in reached if (ranks[arms, i] < ranks[arms, j]).any()}
    assert sure == [j not in reached for j in order]
    assert len(rounds) == agents**2 * (agents - 1) * len(arms)


def test_doubt_climbs_a_chain_that_runs_against_the_order_of_sending():
    # Arm k lets agent k + 1 beat agent k, and is otherwise for the lower number.
    ranks = [[1, 0, 2, 3, 4], [0, 2, 1, 3, 4], [0, 1, 3, 2, 4], [0, 1, 2, 4, 3]]
    market = market_of(random_market(5, 4).means, ranks)
    sure, _ = play(market, lambda j, world: spread_doubt(j + 1, j != 4, 5, range(4)))
    assert sure == [False] * 5


def test_the_free_arms_are_those_that_no_settled_agent_holds():
    def script(agent, world):
        if agent:
            return (yield from find_free_arms(agent, 2, [0, 2, 3]))
        return (yield from walk(world, [2], 6))

    found, rounds = play(market_of(random_market(3, 4).means, [[0, 1, 2]] * 4), script)
    assert found == [2, [0, 3], [0, 3]]
    assert len(rounds) == 6


@given(markets, st.data())
def test_communication_returns_exactly_the_dominated_arms(market, data):
    agents, arms = market.means.shape
    favourites = [data.draw(st.integers(PASS, arms - 1)) for _ in range(agents)]
    ranks = market.arm_ranks
    found, rounds = play(
        market, lambda j, world: communicate(world, ranks[0, j] + 1, favourites[j])
    )
    assert found == [
        [
            any(favourites[i] == k and ranks[k, i] < ranks[k, j] for i in range(agents))
            for k in range(arms)
        ]
        for j in range(agents)
    ]
    assert len(rounds) == agents * arms


@given(markets)
def test_walking_true_rankings_ends_in_the_agent_optimal_matching(market):
    long_enough = market.means.size + 1
    ends, rounds = play(
        market, lambda j, world: walk(world, np.argsort(-market.means[j]), long_enough)
    )
    assert ends == rounds[-1] == agent_optimal(market).tolist()


@given(st.integers(1, 7), st.integers(1, 7))
def test_round_robin_visits_every_arm_and_never_collides(agents, arms):
    world = World(agents, arms, (), ())
    turns = [
        [int(round_robin(world, index, turn)) for index in range(1, agents + 1)]
        for turn in range(max(agents, arms))
    ]
    for proposals in turns:
        proposed = [arm for arm in proposals if arm != PASS]
        assert len(set(proposed)) == len(proposed) == min(agents, arms)
    for own in zip(*turns, strict=True):
        assert sorted(set(own) - {PASS}) == list(range(arms))
