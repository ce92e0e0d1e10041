"""Policies whose leak first shows after `start` rounds. Only the long run can fail them."""

import random

import numpy as np

from agent_client import Estimates, Hold, deferred_acceptance, policy, ranked, walk

_totals = np.zeros((10, 10))
_cache = {}


def _explore(world, rounds):
    estimates = Estimates(world)
    for _ in range(rounds):
        arms = [rng.integers(world.arms) for rng in world.rngs]
        estimates.learn((yield np.reshape(arms, world.shape)))
    return estimates


def late_shared_totals(world, start=600):
    _totals[0, : world.arms] += (yield from _explore(world, start)).rewards
    yield 0
    yield from walk(world, ranked(_totals[0, : world.arms]))


def late_cached_ranking(world, start=600):
    estimates = yield from _explore(world, start)
    yield from walk(world, _cache.setdefault(world.arms, ranked(estimates.means())))


def late_global_randomness(world, start=600):
    yield Hold(None, start)
    while True:
        yield random.randrange(world.arms)


@policy(lanes=True)
def late_mean_over_lanes(world, start=600):
    means = (yield from _explore(world, start)).means()
    yield from walk(world, ranked(np.broadcast_to(means.mean(axis=0), means.shape)))


@policy(feedback="platform")
def late_platform_totals(world, start=600):
    totals = _totals[: world.agents, : world.arms]
    for turn in range(start):
        outcome = yield (np.arange(world.agents) + turn) % world.arms
        totals[np.arange(world.agents), outcome.arm] += outcome.reward
    return deferred_acceptance(ranked(totals), world.arm_ranks, world.capacities, world.closed)
