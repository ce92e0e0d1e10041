"""Epoch-based CA-ETC (Pagare and Ghosh 2024): their Algorithms 3 and 4."""

import math
from itertools import count

import numpy as np

from agent_client.beliefs import apart
from agent_client.estimates import Estimates, ranked
from agent_client.interface import Play, World, policy
from agent_client.parameters import Count, NonNegative, Root
from agent_client.subprotocols import ONE_TO_ONE, assign_index, round_robin, walk


@policy(lanes=True, needs=(*ONE_TO_ONE, "no-ties"))
def ca_etc(world: World, t0: Count = 500, gamma: Root = 0.4, width: NonNegative = 2) -> Play[None]:
    """Explore in turn, then walk, in epochs of which ever less is spent exploring."""
    estimates = Estimates(world)
    b = 2 ** (1 / gamma)
    index = yield from assign_index(world, world.agents, range(world.arms))
    turns = count()
    for epoch in count(1):
        exploration = 2**epoch * int(t0)
        for _ in range(exploration):
            estimates.learn((yield round_robin(world, index, next(turns))))
        radius = np.sqrt(width * math.log(world.round) / estimates.matches)
        sure = apart(estimates.means(), radius)
        # The paper's "arbitrary" ranking is here the arms as listed.
        ranking = np.where(sure[:, None], ranked(estimates.means()), np.arange(world.arms))
        yield from walk(world, ranking, round(b**epoch * t0) - exploration)
