import numpy as np
import pytest

import bandit_market as bm
from agent_client import PASS, World
from agent_client.policies.ae_ags import ArmGuidedGaleShapley, Better


def one_proposal_at_a_time(rankings, matches, means):
    """Algorithm 2, for agents who know that an arm is better if its mean is 2 or more above."""
    agents, arms = matches.shape
    available, held, places = [set() for _ in range(agents)], [PASS] * agents, [0] * arms
    while free := [arm for arm in range(arms) if arm not in held and places[arm] < agents]:
        agent = rankings[free[0]][places[free[0]]]
        available[agent].add(free[0])
        best = max(means[agent, arm] for arm in available[agent])
        candidates = [arm for arm in available[agent] if means[agent, arm] + 2 > best]
        chosen = min(candidates, key=lambda arm: (matches[agent, arm], arm))
        for arm in {held[agent], free[0]} - {chosen, PASS}:
            places[arm] += 1
        held[agent] = chosen
    return held


@pytest.mark.parametrize(("agents", "arms"), [(1, 1), (3, 3), (4, 6), (5, 3), (7, 11)])
def test_all_lanes_at_once_find_the_matching_of_the_papers_algorithm_2(agents, arms):
    rng, lanes = np.random.default_rng(0), 20
    ranks = rng.random((lanes, arms, agents)).argsort()
    matches = rng.integers(1, 5, (lanes, agents, arms)).astype(float)
    means = 2.0 * rng.integers(3, size=matches.shape)  # many ties
    world = World(agents, arms, (rng,) * lanes, (lanes,), arm_ranks=ranks, feedback="platform")
    better = Better(world)
    better.update(lower=means - 0.9, upper=means + 0.9)
    found = ArmGuidedGaleShapley(world)(matches, better)
    assert found.tolist() == list(map(one_proposal_at_a_time, ranks.argsort(), matches, means))


def test_unstable_rounds_end_though_ties_are_never_told_apart():
    means = [[0.9, 0.9, 0.1], [0.9, 0.1, 0.1], [0.9, 0.9, 0.9]]
    arm_means = [[0.5, 0.5, 0.5], [0.9, 0.5, 0.1], [0.9, 0.9, 0.1]]
    market = bm.market_from_arrays(means, arm_means=arm_means, ties="keep")
    result = bm.run(market, "ae-ags:width=0.5", rounds=600, trials=8, in_process=True)
    assert 0 < result.measures["last_unstable_round"].by_trial.max() < 200
