"""Policies written against the first release, using all that its docs offer them."""

import numpy as np

from agent_client import (
    PASS,
    Hold,
    Outcome,
    World,
    communicate,
    estimate_index,
    policy,
    round_robin,
    walk,
)


def explore(world: World, samples=3, horizon=60):
    index = yield from estimate_index(world)
    totals = [0.0] * world.arms
    for turn in range(samples * max(world.agents, world.arms)):
        outcome: Outcome = yield round_robin(world, index, turn)
        if outcome.matched:
            totals[outcome.arm] += outcome.reward
    ranking = sorted(range(world.arms), key=lambda arm: -totals[arm])
    dominated = yield from communicate(world, index, ranking[0])
    yield PASS
    yield None
    held = yield Hold(int(world.rng.integers(world.arms)), 4)
    yield held.matches % world.arms
    yield from walk(world, [arm for arm in ranking if not dominated[arm]], horizon - world.round)
    yield from walk(world, ranking)


@policy(feedback="public")
def first_free(world):
    arm = int(world.arm_ranks[:, world.identity].argmin())
    while True:
        _, _, _, blocked, reward, winners = yield arm
        if (blocked or not reward) and -1 in winners:
            arm = winners.index(-1)


@policy(feedback="public", lanes=True, unit_means=True)
def by_rank(world):
    arms, agents = world.arm_ranks.shape
    assert (arms, agents) == (world.arms, world.agents)
    liked = world.arm_ranks[:, world.identity].argsort(kind="stable")
    place = np.array([rng.integers(arms) for rng in world.rngs])
    while True:
        outcome = yield liked[place]
        assert outcome.winners.shape == (world.lanes, arms)
        place = (place + (outcome.reward == 0)) % arms


@policy(feedback="central")
def shuffled(world):
    while True:
        yield world.rng.permutation(world.arms).tolist()
