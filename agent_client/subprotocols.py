"""The steps that policies share, called with `yield from`.

Each serves one trial or lanes, unless it says otherwise.
"""

from collections.abc import Callable, Sequence
from itertools import permutations, product
from typing import Any

import numpy as np

from agent_client.interface import Array, Hold, Outcome, Play, World
from protocol.messages import PASS, Need

# What a market must be for indices, communication and exploration in turn to work.
ONE_TO_ONE: tuple[Need, ...] = ("one-seat", "no-refusals")


def estimate_index(world: World) -> Play[Any]:
    """Spend N − 1 rounds, and return the agent's rank at the first arm, from 1."""
    return (yield from _queue(world, world.agents, range(world.arms), world.agents - 1))


def assign_index(world: World, agents: int, arms: Sequence[int]) -> Play[Any]:
    """Index estimation among some agents and arms, with a round for the last agent too."""
    return (yield from _queue(world, agents, arms, agents))


def _queue(world: World, agents: int, arms: Sequence[int], rounds: int) -> Play[Any]:
    """Propose to the first arm until it accepts, then stand aside. That turn is the index."""
    unknown = agents
    aside = arms[1] if len(arms) > 1 else PASS
    index = np.full(world.shape, unknown)
    for turn in range(1, rounds + 1):
        outcome = yield np.where(index == unknown, arms[0], aside)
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


def spread_doubt(index: int, sure: bool, agents: int, arms: Sequence[int]) -> Play[bool]:
    """Spend N²(N − 1)·K rounds, and return whether the agent is still sure. For one trial.

    A doubter makes a doubter of everyone whom it beats at some arm. N sweeps carry that down
    any chain of agents.
    """
    pairs = permutations(range(1, agents + 1), 2)
    for _, (sender, receiver), place in product(range(agents), pairs, range(len(arms))):
        if index == receiver:
            outcome = yield arms[place]
            sure = sure and not outcome.blocked
        elif index == sender and not sure:
            yield arms[place]
        else:
            yield arms[place - 1]  # any other arm will do
    return sure


def find_free_arms(index: int, agents: int, arms: Sequence[int]) -> Play[list[int]]:
    """Spend N·K rounds, and return the arms that accept the agent in its turn. For one trial."""
    free = []
    for turn, arm in product(range(1, agents + 1), arms):
        outcome = yield arm if turn == index else PASS
        if outcome.matched:
            free.append(arm)
    return free


def walk(
    world: World,
    ranking: Any,
    rounds: int | None = None,
    learn: Callable[[Outcome], object] | None = None,
) -> Play[Any]:
    """Deferred acceptance for `rounds` rounds, or for good: go down one arm at each block.

    An agent that runs off the end of its ranking passes. `learn` is shown every outcome.
    Returns the arm that the agent has come to.
    """
    choices = np.concatenate([np.asarray(ranking, int), np.full((*world.shape, 1), PASS)], axis=-1)
    position = np.arange(0, choices.size, choices.shape[-1]).reshape(world.shape)  # in choices.flat
    end = world.round + (2**62 if rounds is None else rounds)
    while world.round < end:
        outcome = yield Hold(choices.take(position), end - world.round)
        position = position + outcome.blocked
        if learn:
            learn(outcome)
    return _plain(world, choices.take(position))


def round_robin(world: World, index: Any, turn: int) -> Any:
    """The arm to explore on a turn, so that no two indices collide. Spare slots pass."""
    slot = (turn + index) % max(world.agents, world.arms)
    return np.where(slot < world.arms, slot, PASS)


def _plain(world: World, values: Array) -> Any:
    return values if world.shape else values.tolist()
