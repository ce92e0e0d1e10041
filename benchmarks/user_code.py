"""A user's own code, for the benchmarks. The policies are those of the README and docs/lanes.md."""

import math
from typing import Any

import numpy as np

from agent_client import World, policy
from agent_client.interface import Play


def greedy(world: World) -> Play[None]:
    earned, tries = [1.0] * world.arms, [1] * world.arms
    while True:
        arm = max(range(world.arms), key=lambda k: earned[k] / tries[k])
        outcome = yield arm
        earned[arm] += outcome.reward
        tries[arm] += 1


def ucb(world: World) -> Play[None]:
    earned, tries = [1.0] * world.arms, [1] * world.arms
    while True:
        width = 2 * math.log(world.round)
        bounds = [earned[k] / tries[k] + math.sqrt(width / tries[k]) for k in range(world.arms)]
        arm = bounds.index(max(bounds))
        outcome = yield arm
        earned[arm] += outcome.reward
        tries[arm] += 1


@policy(lanes=True)
def ucb_on_lanes(world: World) -> Play[None]:
    earned, tries = np.ones((2, world.lanes, world.arms))
    lanes = np.arange(world.lanes)
    while True:
        width = 2 * math.log(world.round)
        bounds = earned / tries + np.sqrt(width / tries)
        arm = bounds.argmax(axis=1)
        outcome = yield arm
        earned[lanes, arm] += outcome.reward
        tries[lanes, arm] += 1


def logistic(draw: Any) -> Any:
    return draw.mean + 0.25 * np.log(draw.uniform / (1 - draw.uniform))


def switches(now: Any) -> Any:
    return (now.matching != now.previous).sum()
