import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from agent_client import Hold
from agent_client.policies.round_robin_etc import round_robin_etc
from bandit_market import Rewards, run
from market_server.markets.stable import agent_optimal
from protocol.limits import MAX_HOLD
from tests.agent_client.small_market import play
from tests.harness import market_of, random_market


def commitments(market, late):
    """Each agent's final arm, the cycle in which it took it, and the first round that it kept it.

    An agent gets no rewards in its first `late[agent]` cycles, so it is in doubt and ranks the
    arms as listed. From then on its estimates are in the right order.
    """

    def script(agent, world):
        policy, cycle, walking = round_robin_etc(world, horizon=2, c=1e-3), 0, False
        proposal = next(policy)
        while not (isinstance(proposal, Hold) and proposal.rounds == MAX_HOLD):
            cycle += walking and not isinstance(proposal, Hold)
            walking = isinstance(proposal, Hold)
            outcome = yield proposal
            proposal = policy.send(outcome._replace(reward=outcome.reward * (cycle >= late[agent])))
        yield proposal
        return proposal.arm, cycle, world.round - 1

    return map(list, zip(*play(market, script)[0], strict=True))


@settings(max_examples=60)
@given(st.integers(1, 4), st.integers(0, 1), st.integers(0, 10**6), st.booleans(), st.data())
def test_it_ends_on_the_agent_optimal_matching_whoever_learns_first(
    agents, spare, seed, tiers, data
):
    market = random_market(agents, agents + spare, seed)
    if tiers:  # every arm likes the first two best, so that they can leave before the others
        ranks = market.arm_ranks + agents * (np.arange(agents) >= 2)
        market = market_of(market.means, ranks.argsort().argsort())
    late = data.draw(st.lists(st.integers(0, 2), min_size=agents, max_size=agents))
    arms, _, _ = commitments(market, late)
    assert arms == agent_optimal(market).tolist()


def test_it_plays_the_papers_example_as_its_table_2_says():
    means = [[0.9, 0.5, 0.1], [0.1, 0.5, 0.9], [0.1, 0.9, 0.5]]
    market = market_of(means, [[0, 2, 1], [0, 2, 1], [1, 2, 0]])
    arms, cycles, rounds = commitments(market, late=[1, 2, 0])
    assert arms == [0, 2, 1]
    assert cycles == [1, 2, 1]
    # Index, exploration, communication, walk and check, of three agents and then of one.
    whole, alone = (3, 27, 54, 9, 9), (1, 9, 0, 1)
    early = 1 + sum(whole) + sum(whole[:-1])
    assert rounds == [early, 1 + 2 * sum(whole) + sum(alone), early]


def test_it_plays_on_when_arms_that_are_still_learning_mislead_it():
    market = random_market(4, 4, rewards=Rewards("gaussian", 2))
    hasty = "round-robin-etc:horizon=2,c=0.01"
    result = run(market, hasty, rounds=900, trials=20, arm_policy="ucb", in_process=True)
    assert 0 < result.settled < 0.9
