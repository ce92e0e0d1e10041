"""Turning the server's replies into what a policy sees, as strictly as the server checks us."""

import math
from typing import Any, TypeGuard

import numpy as np

from agent_client.interface import Array, Hold, Outcome, T, World
from protocol import messages
from protocol.arrays import AGENT, ARM, FLAG, REWARD, SEED, are_rankings, read_array, stray
from protocol.errors import ProtocolError
from protocol.limits import MAX_AGENTS, MAX_ARMS, MAX_LANES
from protocol.messages import PASS, Feedback, Start


def read_start(start: Start, feedback: Feedback) -> World:
    """The whole batch's world. What it is told of the market has the lane as its first axis."""
    agents, arms, lanes = start.agents, start.arms, len(start.seeds) // 8
    if not (1 <= agents <= MAX_AGENTS and 1 <= arms <= MAX_ARMS and 1 <= lanes <= MAX_LANES):
        raise ProtocolError("start", f"{agents} agents, {arms} arms and {lanes} lanes cannot be")
    seeds = read_array(start.seeds, SEED, lanes, "seeds")
    world = World(agents, arms, tuple(map(np.random.default_rng, seeds.tolist())), (lanes,))
    for name in ("identity", "arm_ranks", "capacities", "closed"):
        _due(getattr(start, name), name, feedback == "public")
    if feedback == "public":
        markets = 1 if len(start.closed or b"") == arms else lanes

        def by_lane(name: str, dtype: np.dtype[Any], *shape: int) -> Array:
            values = read_array(getattr(start, name), dtype, markets * math.prod(shape), name)
            return np.broadcast_to(values.reshape(markets, *shape), (lanes, *shape))

        world.identity, world.closed = start.identity, by_lane("closed", FLAG, arms)
        world.capacities = by_lane("capacities", AGENT, arms)
        world.arm_ranks = by_lane("arm_ranks", AGENT, arms, agents)
        if start.identity not in range(agents) or not are_rankings(world.arm_ranks[:markets]):
            raise ProtocolError("start", "`identity` or `arm_ranks` does not fit the market")
    return world


def read_matching(reply: messages.Outcome | None, world: World) -> Array | None:
    """(lanes, agents), at `public`. With one seat at each arm it follows from the winners."""
    if reply is None or reply.winners is None:
        return None
    if reply.matching is not None:
        return _numbers(reply.matching, "matching", (world.lanes, world.agents), world.arms)
    winners = _numbers(reply.winners, "winners", (world.lanes, world.arms), world.agents)
    matching = np.full((world.lanes, world.agents + 1), PASS)
    np.put_along_axis(matching, winners, np.arange(world.arms), axis=1)
    return matching[:, :-1]


def read_outcome(reply: messages.Outcome, hold: Hold, world: World, feedback: Feedback) -> Outcome:
    (lanes,), (arm, rounds), flags, winners = world.shape, hold, reply.blocked, None
    blocked = read_array(flags, FLAG, lanes, "blocked")
    rewards = read_array(reply.rewards, REWARD, lanes, "rewards")
    if feedback != "own" or reply.winners is not None or reply.assigned is not None:
        if _due(reply.winners, "winners", feedback == "public"):
            winners = _numbers(reply.winners, "winners", (lanes, world.arms), world.agents)
        if _due(reply.assigned, "assigned", feedback == "central"):
            arm = _numbers(reply.assigned, "assigned", (lanes,), world.arms)
    if reply.matching is not None and feedback != "public":
        _due(reply.matching, "matching", False)
    matched = ~blocked
    if 0xFF in arm.tobytes():  # there may be a pass
        if np.count_nonzero(blocked[arm == PASS]):
            raise ProtocolError("outcome", "`blocked` must be 0 for a pass")
        matched &= arm != PASS
    if flags.translate(None, b"\0\1"):
        raise ProtocolError("outcome", "`blocked` must be 0 or 1")
    if reply.rounds != rounds and not (1 in flags and 1 <= reply.rounds < rounds):
        raise ProtocolError("wake", f"a hold of {rounds} ended after {reply.rounds} rounds")
    if 0 in np.isfinite(rewards).tobytes():
        raise ProtocolError("outcome", "a reward is not finite")
    return Outcome(arm, reply.rounds, matched, blocked, rewards, winners)


def _due(field: T | None, name: str, due: bool) -> TypeGuard[T]:
    """Check a field that must be there at one feedback level, and at no other."""
    if (field is not None) != due:
        state = "missing" if due else "above the agent's level"
        raise ProtocolError("privacy", f"`{name}` is {state}")
    return due


def _numbers(data: bytes, name: str, shape: tuple[int, ...], count: int) -> Array:
    """Agents or arms, with -1 for none."""
    numbers = read_array(data, ARM, math.prod(shape), name)
    if stray(numbers, count) is not None:
        raise ProtocolError("outcome", f"`{name}` must hold numbers from -1 to {count - 1}")
    return numbers.reshape(shape)
