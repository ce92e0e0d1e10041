"""Round-Robin ETC (Zhang and Fang 2024). The numbers are those of their Algorithm 1's lines.

Agents leave at different times in different trials, so it is written for one trial.
"""

import math

import numpy as np

from agent_client.beliefs import apart
from agent_client.estimates import ranked
from agent_client.interface import Hold, Play, World, policy
from agent_client.parameters import Horizon, Positive
from agent_client.subprotocols import ONE_TO_ONE, assign_index, find_free_arms, spread_doubt, walk
from protocol.limits import MAX_HOLD
from protocol.messages import PASS


@policy(needs=(*ONE_TO_ONE, "enough-arms", "no-ties"))
def round_robin_etc(world: World, horizon: Horizon, c: Positive = 2) -> Play[None]:
    """Explore in turn, and commit once nobody who could displace this agent is in doubt."""
    log_t = math.log(horizon)
    matches, rewards = [0] * world.arms, [0.0] * world.arms
    agents, arms = world.agents, list(range(world.arms))  # 2: those that are left
    while True:
        index = yield from assign_index(world, agents, arms)  # 1 and 17

        for turn in range(len(arms) * world.arms**2 * math.ceil(log_t)):  # 4
            outcome = yield arms[(index + turn) % len(arms)]
            matches[outcome.arm] += outcome.matched
            rewards[outcome.arm] += outcome.reward
        n = np.maximum(matches, 1)[arms]
        means = np.take(rewards, arms) / n
        sure = bool(apart(means, c * np.sqrt(log_t / n)))

        sure = yield from spread_doubt(index, sure, agents, arms)  # 5
        best = yield from walk(world, np.take(arms, ranked(means)), agents**2)  # 6
        if sure and best != PASS:  # 7
            break

        # Arms that are still learning can mislead an agent into striking off too many, which
        # the paper leaves out as unlikely. It then carries on with what it has.
        free = (yield from find_free_arms(index, agents, arms)) or arms  # 9 to 15
        agents, arms = max(1, agents - (len(arms) - len(free))), free  # 16
    while True:
        yield Hold(best, MAX_HOLD)  # 19
