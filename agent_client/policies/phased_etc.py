"""Phased explore-then-commit (Basu, Sankararaman and Sankararaman 2021)."""

import math
from itertools import count

from agent_client.estimates import Estimates, ranked
from agent_client.interface import Play, World, policy
from agent_client.parameters import Exponent, Growth, Positive
from agent_client.subprotocols import ONE_TO_ONE, estimate_index, round_robin, walk


@policy(lanes=True, needs=ONE_TO_ONE)
def phased_etc(
    world: World, epsilon: Exponent = 0.2, c0: Growth = 2, c1: Positive = 1
) -> Play[None]:
    """Explore in turn, then deferred acceptance, in growing phases. Any class; starts slowly."""
    estimates = Estimates(world)
    index = yield from estimate_index(world)
    for phase in count(1):
        exploration = max(world.agents, world.arms) * math.floor(phase**epsilon)
        for turn in range(exploration):
            estimates.learn((yield round_robin(world, index, turn)))
        rest = math.ceil(c1 * c0**phase) - exploration
        yield from walk(world, ranked(estimates.means()), rest)
