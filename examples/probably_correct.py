"""Probably correct stable matching (Athanasopoulos, George and Dimitrakakis, UAI 2026).

A platform samples pairs until it knows both sides' preferences, and then recommends a matching.
This compares its two rules on 100 markets of each size. docs/examples.md has the results.

    python examples/probably_correct.py
"""

import numpy as np

import bandit_market as bm
from agent_client import PASS, Estimates, deferred_acceptance, policy, ranked


def market(rng, size=5):
    """Each participant's means start at 0, rise in steps of 0.2 to 1, and are shuffled."""

    def one_side():
        steps = rng.uniform(0.2, 1, (size, size))
        steps[:, 0] = 0
        return rng.permuted(steps.cumsum(axis=1), axis=1)

    return bm.market_from_arrays(
        one_side(), arm_means=one_side(), rewards=bm.Rewards("gaussian", sigma=1)
    )


@policy(feedback="platform", needs=("one-seat", "no-refusals", "no-ties"))
def uniform(world, delta=0.1):
    """Sample all pairs until every participant's intervals are all apart."""
    agents, arms = Estimates(world), Estimates(world, side="arms")
    sweep = matchings_that_cover(np.ones((world.agents, world.arms), bool))
    while True:
        yield from play(sweep, agents, arms)
        of_agents, of_arms = overlaps(agents, arms, delta)
        if not of_agents.any() and not of_arms.any():
            return deferred_acceptance(ranked(agents.means()), -arms.means().T)


@policy(feedback="platform", needs=("one-seat", "no-refusals", "no-ties"))
def elimination(world, delta=0.1):
    """Sample a pair only while one of its two sides cannot yet place the other."""
    agents, arms = Estimates(world), Estimates(world, side="arms")
    agents_doubts = arms_doubts = True
    active = np.ones((world.agents, world.arms), bool)
    while active.any():
        sweep, swept = matchings_that_cover(active), active
        while np.array_equal(active, swept):
            yield from play(sweep, agents, arms)
            of_agents, of_arms = overlaps(agents, arms, delta)
            # Intervals that have once been apart count as apart for good.
            agents_doubts, arms_doubts = agents_doubts & of_agents, arms_doubts & of_arms
            active = agents_doubts.any(axis=2) | arms_doubts.any(axis=2).T
    return deferred_acceptance(ranked(agents.means()), -arms.means().T)


def play(sweep, agents, arms):
    for matching in sweep:
        outcome = yield matching
        agents.learn(outcome)
        arms.learn(outcome)


def overlaps(agents, arms, delta):
    """Which two intervals of a participant meet: (agents, arms, arms), (arms, agents, agents)."""
    n = agents.matches
    radius = np.sqrt(2 * np.log(8 * n.size * n**2 / delta) / n)

    def meet(means, radius):
        distance = abs(means[:, :, None] - means[:, None, :])
        itself = np.eye(means.shape[1], dtype=bool)
        return (distance <= radius[:, :, None] + radius[:, None, :]) & ~itself

    return meet(agents.means(), radius), meet(arms.means().T, radius.T)


def matchings_that_cover(active):
    """As few matchings as hold each active pair once: Kőnig's edge colouring."""
    colours = max(active.sum(axis=0).max(), active.sum(axis=1).max())
    arm_of = np.full((colours, active.shape[0]), PASS)
    for agent, arm in np.argwhere(active):
        free_at_agent = (arm_of[:, agent] == PASS).argmax()
        free_at_arm = (arm_of != arm).all(axis=1).argmax()
        # Swap the two colours along the path from the arm, which frees the first of them there.
        first, second = arm_of[free_at_agent], arm_of[free_at_arm]
        path, end = [], arm
        while end != PASS and end in first:
            path.append((first == end).argmax())
            end = second[path[-1]]
        first[path], second[path] = second[path], first[path]
        first[agent] = arm
    return list(arm_of)


if __name__ == "__main__":
    study = bm.study(
        {
            "rounds": 200_000,
            "trials": 100,
            "fresh_markets": True,
            "arm_policy": "leader",  # arms that draw rewards, which the platform is then told
            "markets": [{"generate": market, "size": [2, 3, 5, 10]}],
            "policies": [{"policy": uniform}, {"policy": elimination}],
        },
        in_process=True,
    )
    print(bm.table(study, measures=["stopping_round", "correct"]))
