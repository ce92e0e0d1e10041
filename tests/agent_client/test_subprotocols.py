"""The sub-protocols, played one trial at a time against a market of a few lines."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from agent_client import PASS, Hold, Outcome, World, communicate, estimate_index, round_robin, walk
from market_server.markets.stable import agent_optimal
from tests.harness import random_market

markets = st.builds(random_market, st.integers(1, 6), st.integers(1, 6), st.integers(0, 10**6))


def play(market, script):
    """Run `script(agent, world)` for every agent; return their results and every round's arms."""
    worlds = [World(*market.means.shape, (), ()) for _ in market.agents]
    results, rounds = {}, []

    def finish(agent):
        results[agent] = yield from script(agent, worlds[agent])
        yield None

    plays = [finish(agent) for agent in range(len(worlds))]
    proposals = [next(each) for each in plays]
    while not results:
        arms = [int(p.arm if isinstance(p, Hold) else p) for p in proposals]
        rounds.append(arms)
        for agent, arm in enumerate(arms):
            rivals = [other for other in range(len(arms)) if arms[other] == arm]
            won = arm != PASS and min(rivals, key=market.arm_ranks[arm].item) == agent
            worlds[agent].round += 1
            proposals[agent] = plays[agent].send(Outcome(arm, 1, won, arm != PASS and not won, 0.0))
    return [results[agent] for agent in range(len(worlds))], rounds


@given(markets)
def test_index_estimation_gives_the_rank_at_the_first_arm(market):
    indices, rounds = play(market, lambda agent, world: estimate_index(world))
    assert indices == (market.arm_ranks[0] + 1).tolist()
    assert {type(index) for index in indices} == {int}
    assert len(rounds) == len(market.agents) - 1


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
    _, rounds = play(
        market, lambda j, world: walk(world, np.argsort(-market.means[j]), long_enough)
    )
    assert rounds[-1] == agent_optimal(market).tolist()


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
