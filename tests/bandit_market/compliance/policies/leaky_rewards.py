"""Policies whose lanes share rewards or randomness. `check` must fail every one."""

import numpy as np

from agent_client import policy

on_lanes = policy(lanes=True)


def _learn(world, scores):
    """Try each arm, then play the best by `scores(totals, tries)`."""
    totals, tries = np.zeros((world.lanes, world.arms)), np.ones((world.lanes, world.arms))
    lanes = np.arange(world.lanes)
    while True:
        trying = world.round <= world.arms
        outcome = yield world.round - 1 if trying else scores(totals, tries).argmax(axis=-1)
        totals[lanes, outcome.arm] += outcome.reward
        tries[lanes, outcome.arm] += 1


def _shift(world, when):
    arms = np.array([rng.integers(world.arms) for rng in world.rngs])
    while True:
        arms = (arms + when((yield arms))) % world.arms


@on_lanes
def pooled_means(world):
    return _learn(world, lambda totals, tries: totals.sum(axis=0) / tries.sum(axis=0))


@on_lanes
def pooled_bonus(world):
    return _learn(world, lambda totals, tries: totals / tries + tries.mean(axis=0) ** -0.5)


@on_lanes
def time_summed_over_lanes(world):
    return _learn(world, lambda totals, n: totals / n + np.sqrt(np.log(n.sum()) / n))


@on_lanes
def prior_from_all_lanes(world):
    return _learn(world, lambda totals, n: (totals + totals.sum() / n.sum()) / n + n**-0.5)


@on_lanes
def scaled_by_the_best_lane(world):
    return _learn(world, lambda totals, n: totals / n / max((totals / n).max(), 0.1) + n**-0.5)


@on_lanes
def commits_when_all_are_sure(world):
    def scores(totals, tries):
        return totals / tries if (totals.max(axis=1) >= 25).all() else -tries

    return _learn(world, scores)


@on_lanes
def commits_when_one_is_sure(world):
    return _learn(world, lambda totals, tries: totals / tries if totals.max() >= 40 else -tries)


@on_lanes
def any_zero_reward(world):
    return _shift(world, lambda outcome: (outcome.matched & (outcome.reward == 0)).any())


@on_lanes
def all_zero_rewards(world):
    return _shift(world, lambda outcome: outcome.blocked | (outcome.reward == 0).all())


@on_lanes
def below_the_lanes_mean(world):
    return _shift(world, lambda outcome: outcome.blocked | (outcome.reward < outcome.reward.mean()))


@on_lanes
def largest_reward(world):
    """Rewards of 0 and 1 hide this."""
    return _shift(world, lambda outcome: outcome.reward / (outcome.reward.max() or 1) < 0.9)


@on_lanes
def sorted_rewards(world):
    return _shift(world, lambda outcome: np.sort(outcome.reward) < 0.5)


@on_lanes
def long_drought_anywhere(world):
    dry = np.zeros(world.lanes)

    def when(outcome):
        dry[:] = (dry + 1) * (outcome.matched & (outcome.reward == 0))
        return outcome.blocked | (dry.max() == 40)

    return _shift(world, when)


@on_lanes
def first_lanes_coin(world):
    return _shift(world, lambda outcome: world.rngs[0].random() < 0.1)


@on_lanes
def one_draw_for_all_late(world):
    def when(outcome):
        return world.rngs[-1].random(world.lanes) < 0.5 if world.round > 180 else outcome.blocked

    return _shift(world, when)


@on_lanes
def fixed_seed_for_all(world):
    rng = np.random.default_rng(42)
    return _shift(world, lambda outcome: rng.random(world.lanes) < 0.2)


TOTALS = np.zeros(100)


def global_totals(world):
    TOTALS[:] = 0
    while True:
        exploring = world.rng.random() < 0.3
        arm = world.rng.integers(world.arms) if exploring else TOTALS[: world.arms].argmax()
        reward = (yield arm).reward
        TOTALS[arm] += reward


class Shared:
    rng = None


def class_attribute_rng(world):
    Shared.rng = world.rng
    arm = 0
    while True:
        if (yield arm).reward == 0:
            arm = Shared.rng.integers(world.arms)
