"""Turning the server's replies into what a policy sees, as strictly as the server checks us."""

import math

import numpy as np

from agent_client.interface import Array, Hold, Outcome, World
from protocol import messages
from protocol.codec import read_array
from protocol.errors import ProtocolError
from protocol.limits import MAX_AGENTS, MAX_ARMS, MAX_LANES
from protocol.messages import AGENT, ARM, PASS, REWARD, SEED, Feedback, Start


def read_start(start: Start, feedback: Feedback) -> World:
    agents, arms, lanes = start.agents, start.arms, len(start.seeds) // 8
    if not (1 <= agents <= MAX_AGENTS and 1 <= arms <= MAX_ARMS and 1 <= lanes <= MAX_LANES):
        raise ProtocolError("start", f"{agents} agents, {arms} arms and {lanes} lanes cannot be")
    seeds = read_array(start.seeds, SEED, lanes, "seeds")
    world = World(agents, arms, tuple(map(np.random.default_rng, seeds.tolist())), (lanes,))
    ranks = _field(start.arm_ranks, "arm_ranks", feedback == "public", AGENT, (arms, agents))
    if (ranks is None) != (start.identity is None):
        raise ProtocolError("feedback", "`identity` comes with `arm_ranks` or not at all")
    if ranks is not None:
        if start.identity not in range(agents) or (np.sort(ranks) - range(agents)).any():
            raise ProtocolError("start", "`identity` or `arm_ranks` does not fit the market")
        world.identity, world.arm_ranks = start.identity, ranks
    return world


def read_outcome(reply: messages.Outcome, hold: Hold, world: World, feedback: Feedback) -> Outcome:
    lanes = world.lanes
    flags = read_array(reply.blocked, "u1", lanes, "blocked")
    rewards = read_array(reply.rewards, REWARD, lanes, "rewards")
    winners = _field(reply.winners, "winners", feedback == "public", AGENT, (lanes, world.arms))
    assigned = _field(reply.assigned, "assigned", feedback == "central", ARM, (lanes,))
    _within(winners, world.agents, "winners")
    _within(assigned, world.arms, "assigned")
    arm = hold.arm if assigned is None else assigned
    proposed = arm != PASS
    if (flags > proposed).any():
        raise ProtocolError("outcome", "`blocked` must be 0 or 1, and 0 for a pass")
    if reply.rounds != hold.rounds and not (1 <= reply.rounds < hold.rounds and flags.any()):
        raise ProtocolError("hold", f"a hold of {hold.rounds} ended after {reply.rounds} rounds")
    if not np.isfinite(rewards).all():
        raise ProtocolError("outcome", "a reward is not finite")
    blocked = flags.view(bool)
    return Outcome(arm, reply.rounds, proposed ^ blocked, blocked, rewards, winners)


def _field(
    data: bytes | None, name: str, due: bool, dtype: str, shape: tuple[int, ...]
) -> Array | None:
    """A field that must be there at one feedback level, and at no other."""
    if (data is not None) != due:
        state = "missing" if due else "above the agent's level"
        raise ProtocolError("feedback", f"`{name}` is {state}")
    if data is None:
        return None
    return read_array(data, dtype, math.prod(shape), name).reshape(shape)


def _within(values: Array | None, count: int, name: str) -> None:
    if values is not None and ((values < -1) | (values >= count)).any():
        raise ProtocolError("outcome", f"`{name}` must hold numbers from -1 to {count - 1}")
