"""Platforms whose lanes leak into each other. `check` must fail every one."""

import numpy as np

from agent_client import PASS, Estimates, deferred_acceptance, policy, ranked

platform = policy(feedback="platform", lanes=True)


@platform
def platform_pools_rewards(world):
    estimates = Estimates(world)
    while True:
        estimates.learn((yield estimates.ucb(1, world.round).mean(axis=0).argmax(axis=-1)))


@platform
def platform_takes_first_lanes_ranks(world):
    rankings = np.tile(np.arange(world.arms), (world.agents, 1))
    while True:
        yield deferred_acceptance(rankings, world.arm_ranks[0])


@platform
def platform_pools_arms_rewards(world):
    arms = np.arange(world.agents) % world.arms
    while True:
        outcome = yield arms
        if outcome.arm_reward is not None:
            arms = ranked(outcome.arm_reward.sum(axis=0)) % world.arms


@platform
def platform_stops_with_the_slowest_lane(world):
    arms, earned = np.where(np.arange(world.agents) == 0, 1, PASS), np.zeros(world.lanes)
    while earned.min() < 3:
        earned += (yield arms).reward[:, 0]
    return arms
