"""Policies whose lanes learn of each other's blocks. `check` must fail every one."""

import numpy as np

from agent_client import Hold, estimate_index, policy, round_robin, walk

on_lanes = policy(lanes=True)


def _draw(world):
    return np.array([rng.integers(world.arms) for rng in world.rngs])


def _move(world, when):
    arms = _draw(world)
    while True:
        arms = (arms + when((yield arms).blocked)) % world.arms


@on_lanes
def any_block(world):
    return _move(world, np.any)


@on_lanes
def all_blocked(world):
    return _move(world, np.all)


@on_lanes
def sum_of_blocks(world):
    return _move(world, lambda blocked: blocked * blocked.sum())


@on_lanes
def most_blocked(world):
    return _move(world, lambda blocked: blocked | (blocked.mean() > 0.5))


@on_lanes
def three_blocked(world):
    return _move(world, lambda blocked: blocked | (blocked.sum() >= 3))


@on_lanes
def neighbours_block(world):
    return _move(world, lambda blocked: np.roll(blocked, 1))


@on_lanes
def last_lanes_block(world):
    return _move(world, lambda blocked: blocked[-1])


@on_lanes
def late_block(world):
    return _move(world, lambda blocked: blocked.any() if world.round > 190 else blocked)


@on_lanes
def block_in_one_round(world):
    return _move(world, lambda blocked: blocked.any() if world.round == 101 else blocked)


@on_lanes
def redraws_all_lanes(world):
    arms = _draw(world)
    while True:
        if (blocked := (yield arms).blocked).any():
            arms = np.where(blocked, _draw(world), arms)


@on_lanes
def first_rng_after_a_block(world):
    arms = _draw(world)
    while True:
        for lane in np.flatnonzero((yield arms).blocked):
            arms[lane] = world.rngs[0].integers(world.arms)


@on_lanes
def copies_never_collide(world):
    index = yield from estimate_index(world)
    turn = 0
    while True:
        turn += 1 + (yield round_robin(world, index, turn)).blocked.any()


@on_lanes
def shared_blacklist(world):
    arms, strikes = _draw(world), np.zeros(world.arms)
    while True:
        outcome = yield arms
        np.add.at(strikes, arms, outcome.blocked)
        arms = np.where(outcome.blocked, strikes.argmin(), arms)


@on_lanes
def long_streak_anywhere(world):
    arms, streak = _draw(world), 0
    while True:
        blocked = (yield arms).blocked
        streak = (streak + 1) * blocked
        arms = (arms + blocked + (streak.max() == 12)) % world.arms


@on_lanes
def quiet_everywhere(world):
    arms, quiet = _draw(world), 0
    while True:
        quiet = (quiet + 1) * ~(yield arms).blocked
        arms = (arms + (quiet.min() < 30)) % world.arms


@on_lanes
def hold_cut_short(world):
    while True:
        yield Hold(_draw(world), 7)


@on_lanes
def counts_outcomes(world):
    outcomes = []
    while True:
        ranking = np.roll(np.arange(world.arms), len(outcomes))
        yield from walk(world, np.tile(ranking, (world.lanes, 1)), 10, outcomes.append)


@on_lanes
def longest_backoff(world):
    arms = _draw(world)
    while True:
        waits = (yield arms).blocked * (1 + arms)
        if waits.any():
            yield Hold(np.where(waits > 0, -1, arms), int(waits.max()))


@on_lanes
def lane_count_after_a_block(world):
    return _move(world, lambda blocked: blocked * (1 + (world.lanes > 6)))


@on_lanes
def lane_number_after_a_block(world):
    return _move(world, lambda blocked: blocked * (1 + np.arange(world.lanes) % 2))


LAST_BLOCKED = {}


def global_last_block(world):
    arm = LAST_BLOCKED["arm"] = 0
    while True:
        if (yield arm).blocked:
            arm, LAST_BLOCKED["arm"] = (LAST_BLOCKED["arm"] + 1) % world.arms, arm


def default_argument(world, blocks=[]):  # noqa: B006 - that is the leak
    blocks.clear()
    arm = world.rng.integers(world.arms)
    while True:
        if (yield (arm + len(blocks)) % world.arms).blocked:
            blocks.append(world.round)
