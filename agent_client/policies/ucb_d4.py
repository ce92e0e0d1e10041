"""UCB-D4 (Basu, Sankararaman and Sankararaman 2021)."""

import math
from itertools import count

import numpy as np

from agent_client.estimates import Blocks, Estimates, Shortlist, unless_empty
from agent_client.interface import Play, World, policy
from agent_client.parameters import Growth, NonNegative, Positive, Share
from agent_client.subprotocols import ONE_TO_ONE, communicate, estimate_index


@policy(lanes=True, needs=(*ONE_TO_ONE, "no-ties"))
def ucb_d4(
    world: World, gamma: NonNegative = 2, beta: Share = None, c0: Growth = 2, c1: Positive = 1
) -> Play[None]:
    """UCB that deletes dominated arms, and arms that keep blocking. beta is 1/(2K) unless set."""
    return ucb_with_deletion(world, gamma, beta or 1 / (2 * world.arms), c0, c1)


def ucb_with_deletion(world: World, gamma: float, beta: float, c0: float, c1: float) -> Play[None]:
    estimates = Estimates(world)
    index = yield from estimate_index(world)
    active = np.ones((world.lanes, world.arms), bool)
    for phase in count(1):
        length = math.ceil(c1 * c0**phase)
        threshold = round(beta * length, 9)  # lest 0.1 × 30 count as more than 3
        earlier = estimates.matches.copy()
        blocks, shortlist = Blocks(world, threshold), Shortlist(active)
        for _ in range(length):
            outcome = yield shortlist.best(estimates.ucb(gamma, world.round))
            estimates.learn(outcome)
            if blocks.count(outcome):
                # The paper is silent on deleting every arm. Then none is deleted.
                shortlist = Shortlist(unless_empty(active & ~blocks.too_many(), active))
        favourite = Shortlist(active).best(estimates.matches - earlier)
        active = ~(yield from communicate(world, index, favourite))
