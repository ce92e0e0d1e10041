"""UCB-D3 (Sankararaman, Basu and Sankararaman 2021)."""

import math

from agent_client.interface import Play, World, policy
from agent_client.parameters import Growth, NonNegative, Positive
from agent_client.policies.ucb_d4 import ucb_with_deletion
from agent_client.subprotocols import ONE_TO_ONE


@policy(lanes=True, needs=(*ONE_TO_ONE, "no-ties"))
def ucb_d3(world: World, gamma: NonNegative = 2, c0: Growth = 2, c1: Positive = 1) -> Play[None]:
    """ucb-d4 that never gives up on an arm within a phase. For serial dictatorships."""
    return ucb_with_deletion(world, gamma, math.inf, c0, c1)
