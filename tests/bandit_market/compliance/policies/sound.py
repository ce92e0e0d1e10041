"""Policies that look suspect, and keep every rule."""

import random

import numpy as np

from agent_client import PASS, Hold, deferred_acceptance, estimate_index, policy, round_robin, walk


@policy(lanes=True)
def skips_work_when_nobody_is_blocked(world):
    arms = np.array([rng.integers(world.arms) for rng in world.rngs])
    while True:
        outcome = yield Hold(arms, 1000)
        if outcome.blocked.any():
            for lane in np.flatnonzero(outcome.blocked):
                arms[lane] = world.rngs[lane].integers(world.arms)


def seeds_its_own_dice(world):
    dice = random.Random(int(world.rng.integers(2**32)))
    while True:
        yield Hold(dice.randrange(world.arms), 3)


def deterministic(world):
    arm = 0
    while True:
        arm = (arm + ((yield arm).reward < 0.5)) % world.arms


@policy(feedback="public")
def trusts_the_winners(world):
    while True:
        outcome = yield world.rng.integers(world.arms)
        ranks, winner = world.arm_ranks[outcome.arm], outcome.winners[outcome.arm]
        assert outcome.matched or outcome.reward == 0
        assert winner < 0 or outcome.blocked == (ranks[winner] < ranks[world.identity])


@policy(feedback="central")
def trusts_the_clearing_house(world):
    while True:
        outcome = yield world.rng.permutation(world.arms)
        assert not outcome.blocked and (outcome.matched or outcome.reward == 0)


def records_what_cannot_be_replayed(world):
    while True:
        world.record(noise=random.random(), each_agent=np.zeros(world.agents))
        yield world.rng.integers(world.arms)


def takes_the_horizon(world, horizon):
    for _ in range(horizon):
        yield world.rng.integers(world.arms)


@policy(feedback="public", lanes=True, ranks_by_lane=True)
def trusts_its_markets(world):
    lanes = np.arange(world.lanes)
    while True:
        outcome = yield np.array([rng.integers(world.arms) for rng in world.rngs])
        holders = (world.matching[..., None] == np.arange(world.arms)).sum(axis=1)
        assert ((holders == world.capacities) == (outcome.winners >= 0)).all()
        assert outcome.blocked[world.closed[lanes, outcome.arm]].all()


@policy(feedback="platform", needs="known-arms")
def platform_that_stops(world):
    earned = 0
    while earned < 5:
        rankings = world.rng.random((world.agents, world.arms)).argsort()
        arms = deferred_acceptance(rankings, world.arm_ranks, world.capacities, world.closed)
        outcome = yield Hold(arms, 2)
        assert not outcome.blocked.any() and not outcome.reward[arms == PASS].any()
        earned += outcome.reward.sum()
    return arms


# Each of the rest earns a warning.


@policy(feedback="platform")
def platform_of_learning_arms(world):
    while True:
        outcome = yield world.rng.integers(world.arms, size=world.agents)
        assert not outcome.arm_reward[outcome.blocked].any()


def fixed_seed(world):
    rng = np.random.default_rng(42)
    while True:
        yield rng.integers(world.arms)


def _dice():
    return random.Random(1)


def fixed_seed_in_a_helper(world):
    yield from walk(world, _dice().sample(range(world.arms), world.arms))


def never_proposes(world):
    while True:
        yield Hold(PASS, 50)


def expects_its_own_kind(world):
    index = yield from estimate_index(world)
    while True:
        assert not (yield round_robin(world, index, world.round)).blocked


@policy(lanes=True)
def expects_one_market(world):
    index = yield from estimate_index(world)
    while True:
        yield (index[0] + world.round) % world.arms
