"""The agent's side of the protocol, with no I/O: replies go in, requests come out."""

import logging
import math
import os
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeGuard

import numpy as np

from agent_client.interface import Array, Hold, Outcome, T, World
from agent_client.runtime.exits import WHILE_CLOSING
from agent_client.runtime.lanes import Copies
from agent_client.runtime.loader import Policy
from agent_client.runtime.recorder import Outbox
from protocol import messages
from protocol.arrays import AGENT, ARM, FLAG, REWARD, SEED, read_array, stray
from protocol.errors import InputError, ProtocolError, RunError
from protocol.limits import MAX_AGENTS, MAX_ARMS, MAX_LANES, MAX_TEXT
from protocol.messages import (
    ANSWERS,
    PASS,
    SESSION_BYTES,
    VERSION,
    Bye,
    Feedback,
    Hello,
    Propose,
    Start,
)

log = logging.getLogger(__name__)


class Client:
    """`request` is always the message to send, and to send again while no answer comes."""

    request: messages.Request
    # From `start` on:
    _world: World
    _round: int
    _hold: Hold

    def __init__(
        self,
        policy: Policy,
        *,
        claim: str | None = None,
        holds: bool = True,
        random_bytes: Callable[[int], bytes] = os.urandom,
    ) -> None:
        if policy.wants_horizon:
            raise InputError(
                f"{policy.label} needs the horizon, which the server never tells an agent: give it"
                " as a parameter, such as horizon=10000"
            )
        self._policy = policy
        self._feedback = policy.traits.feedback
        self._claim = claim
        self._holds = holds
        self._random_bytes = random_bytes
        self._copies: Copies | None = None
        self._latest: messages.Outcome | None = None
        self.finished = False
        self._greet()

    def receive(self, reply: messages.Reply) -> bool:
        """Take a reply, and say whether there is a new request."""
        request = self.request
        if type(reply) is messages.Outcome and type(request) is Propose and reply.seq == self._seq:
            self._round += reply.rounds
            self._latest = reply
            self._propose(read_outcome(reply, self._hold, self._world, self._feedback))
            return True
        if isinstance(request, Bye):
            return False
        if isinstance(reply, messages.Error):
            raise ProtocolError(reply.rule, f"the server says: {reply.detail}")
        if reply.seq < self._seq:
            return False  # the second answer to a request that was sent twice
        if reply.seq > self._seq or type(reply) not in ANSWERS[type(request)]:
            name = type(reply).__name__.lower()
            raise ProtocolError("sequence", f"`{name}` {reply.seq} answers no open request")
        match reply:
            case messages.Start():
                self._start(reply)
            case messages.Rejoin():
                self._greet()
            case messages.End():
                self.finished = reply.finished
                self.request = Bye(self._session)
            case messages.Wait():
                return False
        return True

    def close(self) -> None:
        """End the policy's generators, so that their `finally` blocks run. Call it after `end`."""
        copies, self._copies = self._copies, None
        if copies:
            copies.close()

    def _greet(self) -> None:
        self._session = self._random_bytes(SESSION_BYTES)
        self._seq, self._outbox = 0, Outbox()
        policy = self._policy
        about = policy.label[-MAX_TEXT // 4 :], ",".join(policy.needs) or None, policy.horizon
        self.request = Hello(VERSION, self._session, self._feedback, self._claim, *about)

    def _start(self, start: messages.Start) -> None:
        try:
            self.close()
        except RunError as error:  # the batch is played, and the rest need not be lost
            log.warning("%s%s", WHILE_CLOSING, error)
        self._world = world = read_start(start, self._feedback)
        matching = lru_cache(1)(lambda round: read_matching(self._latest, world))
        world._look = lambda: matching(self._round)
        self._round, self._latest, self._outbox.rows = 1, None, {}
        self._copies = Copies(self._policy, world, self._outbox, self._holds)
        self._step = self._copies.player.step
        self._propose(None)

    def _propose(self, outcome: Outcome | None) -> None:
        self._hold = arms, rounds = self._step(outcome)
        self._seq += 1
        data, records = (
            arms.astype(ARM).tobytes(),
            self._outbox.empty() if self._outbox.rows else None,
        )
        self.request = Propose(self._session, self._seq, self._round, data, rounds, records)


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
        ranks = world.arm_ranks[:markets]
        if start.identity not in range(agents) or not 0 <= ranks.min() <= ranks.max() < agents:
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
