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
    """Spend N − 1 rounds to give each agent a different index. All must begin it together.

    Args:
        world: The policy's world.

    Returns:
        The agent's rank at arm 0, from 1.

    Example:
        ```python
        index = yield from estimate_index(world)
        ```
    """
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
    """Spend N·K rounds to find the dominated arms. All agents must begin it together.

    Args:
        world: The policy's world.
        index: The agent's index, from `estimate_index`.
        favourite: The arm that it plays while the others probe.

    Returns:
        For each arm, whether it is the favourite of an agent whom it prefers to this one.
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
    """Play deferred acceptance: hold an arm, and go one down the ranking at each block.

    Args:
        world: The policy's world.
        ranking: Arms, best first. An agent that runs off its end passes.
        rounds: How long to walk. The default is for ever.
        learn: A function that is called with every outcome.

    Returns:
        The arm that the agent has come to.

    Example:
        ```python
        yield from walk(world, ranked(estimates.means()), 100, estimates.learn)
        ```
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
    """Choose an arm to explore, so that agents with different indices never collide.

    Args:
        world: The policy's world.
        index: The agent's index, from `estimate_index`.
        turn: 0, 1, 2 and so on.

    Returns:
        The arm for this turn. With more agents than arms, some turns are `PASS`.
    """
    slot = (turn + index) % max(world.agents, world.arms)
    return np.where(slot < world.arms, slot, PASS)


def _plain(world: World, values: Array) -> Any:
    return values if world.shape else values.tolist()
