"""The steps that policies share, called with `yield from`. Each serves one trial or lanes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agent_client.interface import Array, Hold, Outcome, Play, World
from protocol.messages import PASS


def estimate_index(world: World) -> Play[Any]:
    """Spend N − 1 rounds, and return the agent's rank at the first arm, from 1."""
    unknown = world.agents
    aside = 1 if world.arms > 1 else PASS
    index = np.full(world.shape, unknown)
    for turn in range(1, world.agents):
        outcome = yield np.where(index == unknown, 0, aside)
        index = np.where((index == unknown) & outcome.matched, turn, index)
    return _plain(world, index)


def communicate(world: World, index: Any, favourite: Any) -> Play[Any]:
    """Spend N·K rounds, and return for each arm whether it is dominated.

    An arm is dominated when it is the favourite of an agent whom it prefers to this one.
    """
    dominated = np.zeros((*world.shape, world.arms), bool)
    for block in range(1, world.agents + 1):
        probing = index == block
        for arm in range(world.arms):
            outcome = yield np.where(probing, arm, favourite)
            dominated[..., arm] |= probing & outcome.blocked
    return _plain(world, dominated)


def walk(
    world: World,
    ranking: Any,
    rounds: int | None = None,
    learn: Callable[[Outcome], object] | None = None,
) -> Play[None]:
    """Deferred acceptance for `rounds` rounds, or for good: go down one arm at each block.

    An agent that runs off the end of its ranking passes. `learn` is shown every outcome.
    """
    choices = np.concatenate([np.asarray(ranking, int), np.full((*world.shape, 1), PASS)], axis=-1)
    position = np.arange(0, choices.size, choices.shape[-1]).reshape(world.shape)  # in choices.flat
    end = world.round + (2**62 if rounds is None else rounds)
    while world.round < end:
        outcome = yield Hold(choices.take(position), end - world.round)
        position = position + outcome.blocked
        if learn:
            learn(outcome)


def round_robin(world: World, index: Any, turn: int) -> Any:
    """The arm to explore on a turn, so that no two indices collide. Spare slots pass."""
    slot = (turn + index) % max(world.agents, world.arms)
    return np.where(slot < world.arms, slot, PASS)


def _plain(world: World, values: Array) -> Any:
    return values if world.shape else values.tolist()
