"""More leaks, written after the scenes were settled, to see whether they generalise."""

import functools
import itertools

import numpy as np

from agent_client import PASS, Hold, communicate, estimate_index, policy, round_robin, walk
from agent_client.draws import betas
from agent_client.estimates import Estimates, Shortlist, ranked

on_lanes = policy(lanes=True)


def _ucb(world, choose):
    estimates = Estimates(world)
    while True:
        estimates.learn((yield choose(estimates, estimates.ucb(1, world.round))))


@on_lanes
def untried_in_any_lane(world):
    def choose(estimates, bounds):
        untried = (estimates.matches < 1).any(axis=0)
        return untried.argmax() if untried.any() else bounds.argmax(axis=1)

    return _ucb(world, choose)


@on_lanes
def ties_broken_by_all_lanes(world):
    return _ucb(world, lambda e, bounds: (bounds + 1e-9 * e.rewards.sum(axis=0)).argmax(axis=1))


@on_lanes
def softmax_over_everything(world):
    def choose(estimates, _):
        weights = np.exp(3 * estimates.means())
        coins = np.array([[rng.random()] for rng in world.rngs])
        return ((weights / weights.sum()).cumsum(axis=1) > coins).argmax(axis=1)

    return _ucb(world, choose)


@on_lanes
def spread_of_all_lanes(world):
    return _ucb(
        world, lambda e, _: (e.means() + (e.means().std() + 0.1) / e.matches**0.5).argmax(1)
    )


@on_lanes
def flat_argmax(world):
    return _ucb(world, lambda _, bounds: bounds.argmax() % world.arms)


@on_lanes
def eliminates_for_all(world):
    def choose(estimates, bounds):
        hopeless = ((estimates.matches > 15) & (estimates.means() < 0.15)).any(axis=0)
        return (bounds - 100 * hopeless).argmax(axis=1)

    return _ucb(world, choose)


@on_lanes
def lane_count_in_the_radius(world):
    return _ucb(world, lambda e, _: e.ucb(1, world.round * world.lanes).argmax(axis=1))


@on_lanes
def pass_counts_for_the_neighbour(world):
    tries = np.zeros(world.lanes * world.arms)
    arms = np.zeros(world.lanes, int)
    while True:
        outcome = yield arms
        tries[np.arange(world.lanes) * world.arms + arms] += 1
        arms = np.where(outcome.blocked, PASS, tries.reshape(world.lanes, -1).argmin(axis=1))


@on_lanes
def dominated_in_any_lane(world):
    estimates, index = Estimates(world), (yield from estimate_index(world))
    active = np.ones((world.lanes, world.arms), bool)
    for phase in itertools.count(1):
        for _ in range(2**phase):
            estimates.learn((yield Shortlist(active).best(estimates.ucb(2, world.round))))
        dominated = yield from communicate(world, index, estimates.matches.argmax(axis=1))
        active[:] = ~dominated.all(axis=0)


@on_lanes
def explores_until_the_slowest_is_done(world):
    estimates, index = Estimates(world), (yield from estimate_index(world))
    while estimates.matches.min() < 20:
        estimates.learn((yield round_robin(world, index, world.round)))
    yield from walk(world, ranked(estimates.means()))


@on_lanes
def restarts_at_any_block(world):
    estimates = Estimates(world)
    while True:
        estimates.learn((yield Hold(betas(world, *estimates.posterior()).argmax(axis=1), 20)))


@on_lanes
def reward_per_round_of_the_hold(world):
    arms = np.zeros(world.lanes, int)
    while True:
        outcome = yield Hold(arms, 10**6)
        arms = (arms + outcome.blocked * (1 + (outcome.reward > 2))) % world.arms


@on_lanes
def walk_as_long_as_the_best_lane(world):
    estimates = Estimates(world)
    while True:
        ranking = ranked(betas(world, *estimates.posterior()))
        yield from walk(world, ranking, 4 + int(estimates.rewards.max()) // 20, estimates.learn)


@on_lanes
def rng_of_the_blocked_rank(world):
    arms = np.zeros(world.lanes, int)
    while True:
        for rng, lane in zip(world.rngs, np.flatnonzero((yield arms).blocked), strict=False):
            arms[lane] = rng.integers(world.arms)


@on_lanes
def aliased_rows(world):
    strikes = [[0] * world.arms] * world.lanes
    while True:
        outcome = yield [row.index(min(row)) for row in strikes]
        for row, arm, blocked in zip(strikes, outcome.arm, outcome.blocked, strict=True):
            row[arm] += blocked


@on_lanes
def stale_loop_variable(world):
    arms, step = [0] * world.lanes, 0
    while True:
        outcome = yield arms
        for lane in range(world.lanes):
            if outcome.matched[lane]:
                step = int(outcome.reward[lane] == 0)
            arms[lane] = (arms[lane] + step) % world.arms


@on_lanes
def breaks_at_the_first_blocked_lane(world):
    arms = np.array([rng.integers(world.arms) for rng in world.rngs])
    while True:
        outcome = yield arms
        if world.round > 150 and outcome.blocked.any():
            arms[outcome.blocked.argmax()] = world.round % world.arms


@on_lanes
def gives_up_when_all_are_stuck(world):
    stuck = np.zeros(world.lanes)
    while True:
        stuck = (stuck + 1) * (yield PASS if stuck.min() > 25 else world.round % world.arms).blocked


@on_lanes
def exactly_one_blocked(world):
    arms = np.zeros(world.lanes, int)
    while True:
        blocked = (yield arms).blocked
        arms = (arms + blocked * (1 + (blocked.sum() == 1))) % world.arms


@on_lanes
def median_luck_late(world):
    total, arms = np.zeros(world.lanes), np.zeros(world.lanes, int)
    while True:
        total += (yield arms).reward
        if world.round == 197:
            arms = arms + (total < np.median(total))


@functools.cache
def _first_favourite(_):
    return []


def cached_helper(world):
    _first_favourite.cache_clear()
    arm = world.rng.integers(world.arms)
    while True:
        if (yield arm).blocked:
            (choices := _first_favourite(arm)).append(world.rng.integers(world.arms))
            arm = choices[0]


def reseeds_numpy(world):
    np.random.seed(world.rng.integers(2**31))
    arm = 0
    while True:
        if (yield arm).reward == 0:
            arm = np.random.randint(world.arms)


def function_attribute(world):
    function_attribute.best = 0
    total = arm = 0
    while True:
        total += (yield arm).reward
        function_attribute.best = max(function_attribute.best, total)
        arm = (arm + (total < function_attribute.best - 20)) % world.arms


CLOCK = [0]


def global_clock(world):
    CLOCK[0] = 0
    while True:
        outcome = yield Hold(CLOCK[0] // 50 % world.arms, 5)
        CLOCK[0] += outcome.rounds
