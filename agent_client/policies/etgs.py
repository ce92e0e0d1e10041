"""Explore-then-Gale-Shapley (Kong and Li 2023)."""

import math
from itertools import count

import numpy as np

from agent_client.beliefs import apart
from agent_client.estimates import Estimates, ranked
from agent_client.interface import Array, Outcome, Play, World, policy
from agent_client.parameters import Horizon, NonNegative
from agent_client.subprotocols import ONE_TO_ONE, estimate_index, round_robin, walk
from protocol.messages import PASS


@policy(feedback="public", lanes=True, needs=(*ONE_TO_ONE, "no-ties"), ranks_by_lane=True)
def etgs(world: World, horizon: Horizon = 100_000, width: NonNegative = 6) -> Play[None]:
    """Explore in turn until every agent is sure of its ranking, then walk for good."""
    estimates = Estimates(world)
    index = yield from estimate_index(world)
    lanes = np.arange(world.lanes)
    committed = np.zeros(world.lanes, bool)
    choices = np.full((world.lanes, world.arms + 1), PASS)  # each lane's ranking, then a pass
    position = np.zeros(world.lanes, int)

    # Lanes commit at different times, so those that have walk while the others explore.
    def play(arm: Array) -> Play[Outcome]:
        outcome = yield np.where(committed, choices[lanes, position], arm)
        position[committed & outcome.blocked] += 1
        return outcome

    turns = count()
    for subphase in count(1):
        for _ in range(2**subphase):
            estimates.learn((yield from play(round_robin(world, index, next(turns)))))
        radius = np.sqrt(width * math.log(horizon) / estimates.matches)
        ready = apart(estimates.means(), radius, best=world.agents)
        seen = np.zeros(world.lanes, int)
        # One monitoring round, or as many as it takes to give each of N > K agents an arm.
        for first in range(1, world.agents + 1, world.arms):
            due = ready & (first <= index) & (index < first + world.arms)
            outcome = yield from play(np.where(due, index - first, PASS))
            seen += (outcome.winners >= 0).sum(axis=1)
        now = ~committed & (seen == world.agents)
        choices[now, :-1] = ranked(estimates.means())[now]
        committed |= now
        if committed.all():
            break
    rest = np.minimum(position[:, None] + np.arange(world.arms), world.arms)
    yield from walk(world, np.take_along_axis(choices, rest, axis=1))
