"""Deferred acceptance, for a platform that picks the matchings itself."""

from __future__ import annotations  # or help() spells out all that ArrayLike stands for

import math

import numpy as np
from numpy.typing import ArrayLike

from agent_client.interface import Array
from protocol.messages import PASS


def deferred_acceptance(
    rankings: ArrayLike,
    arm_ranks: ArrayLike,
    capacities: ArrayLike | None = None,
    closed: ArrayLike | None = None,
) -> Array:
    """Find the stable matching that is best for the agents, for the preferences given.

    On lanes, any of the arguments may have the lane as a further first axis.

    Args:
        rankings: (agents, choices): each agent's arms, best first. `PASS` ends a shorter list.
        arm_ranks: (arms, agents): an arm prefers lower numbers, and of equal ones the first agent.
            Give `world.arm_ranks`, or the arms' estimated means with a minus sign.
        capacities: (arms,): each arm's seats, as in `world.capacities`. The default is 1.
        closed: (agents, arms): true for a pair that may not be matched, as in `world.closed`.

    Returns:
        (agents,): each agent's arm, or `PASS`. A platform can yield it or return it.

    Raises:
        ValueError: An argument has the wrong shape, or a ranking holds something that is no arm.

    Example:
        ```python
        deferred_acceptance(ranked(estimates.means()), world.arm_ranks, world.capacities)
        ```
    """
    lists, scores = np.asarray(rankings), np.asarray(arm_ranks)
    _check(lists, scores)
    arms, agents = scores.shape[-2:]
    seats = np.ones(arms, int) if capacities is None else np.asarray(capacities)
    refused = np.zeros((agents, arms), bool) if closed is None else np.asarray(closed, bool)
    if seats.shape[-1:] != (arms,) or refused.shape[-2:] != (agents, arms):
        raise ValueError(f"capacities must be ({arms},), and closed must be ({agents}, {arms})")
    shape = np.broadcast_shapes(
        lists.shape[:-2], scores.shape[:-2], seats.shape[:-1], refused.shape[:-2]
    )

    # A row is one agent in one lane, and a cell one arm in one lane. A pass has the last cell.
    choices = np.full((*shape, agents, lists.shape[-1] + 1), PASS)
    choices[..., :-1] = lists
    ranks = np.zeros((*shape, agents, arms + 1), np.intp)
    strict = scores.argsort(kind="stable").argsort().swapaxes(-1, -2)
    ranks[..., :-1] = np.where(refused, agents, strict)
    room = np.full((*shape, arms + 1), agents)
    room[..., :-1] = seats
    rows = np.arange(math.prod(shape) * agents)
    at, first_cell = rows * choices.shape[-1], rows // agents * (arms + 1)
    while True:
        arm = choices.take(at) % (arms + 1)
        cells, rank = first_cell + arm, ranks.take(rows * (arms + 1) + arm)
        order = (cells * (agents + 1) + rank).argsort()
        queues = cells[order]
        ahead = rows - queues.searchsorted(queues)  # proposers that the arm prefers
        blocked = order[(ahead >= room.take(queues)) | (rank[order] == agents)]
        if not len(blocked):
            return np.reshape(choices.take(at), (*shape, agents))
        at[blocked] += 1


def _check(lists: Array, scores: Array) -> None:
    if scores.ndim < 2 or scores.dtype.kind not in "iuf" or np.isnan(scores).any():
        raise ValueError("arm_ranks must be numbers of the shape (arms, agents), and none NaN")
    arms, agents = scores.shape[-2:]
    if lists.shape[-2:-1] != (agents,):
        raise ValueError(
            f"rankings has the shape {lists.shape}, but arm_ranks, which is (arms, agents), has"
            f" {agents} agents"
        )
    if lists.dtype.kind not in "iu" or ((lists < PASS) | (lists >= arms)).any():
        raise ValueError(f"rankings must hold arms from 0 to {arms - 1}, best first, or PASS")
