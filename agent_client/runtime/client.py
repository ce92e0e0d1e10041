"""The agent's side of the protocol, with no I/O: replies go in, requests come out."""

import logging
import math
import os
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from agent_client.interface import AnyOutcome, Array, Hold, Outcome, PlatformOutcome, World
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
    LEVELS,
    PASS,
    SESSION_BYTES,
    VERSION,
    Bye,
    Feedback,
    Hello,
    Level,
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
    _step: Callable[[AnyOutcome], Hold]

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
            self._propose(self._step(read_outcome(reply, self._hold, self._world)))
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
        self.request = Hello(
            version=VERSION,
            session=self._session,
            feedback=self._feedback,
            claim=self._claim,
            policy=short_label(policy),
            needs=",".join(policy.needs) or None,
            horizon=policy.horizon,
        )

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
        self._propose(self._copies.start())
        self._step = self._copies.player.step

    def _propose(self, hold: Hold) -> None:
        assert self._copies
        self._hold = hold
        self._seq += 1
        self.request = Propose(
            session=self._session,
            seq=self._seq,
            round=self._round,
            arms=hold.arm.astype(ARM).tobytes(),
            hold=hold.rounds,
            records=self._outbox.empty() if self._outbox.rows else None,
            stop=self._copies.newly_stopped(),
        )


def short_label(policy: Policy) -> str:
    """As much as fits a message, whatever its characters."""
    return policy.label[-MAX_TEXT // 4 :]


def read_start(start: Start, feedback: Feedback) -> World:
    """The whole batch's world. What it is told of the market has the lane as its first axis."""
    agents, arms, lanes = start.agents, start.arms, len(start.seeds) // 8
    if not (1 <= agents <= MAX_AGENTS and 1 <= arms <= MAX_ARMS and 1 <= lanes <= MAX_LANES):
        raise ProtocolError("start", f"{agents} agents, {arms} arms and {lanes} lanes cannot be")
    seeds, level = read_array(start.seeds, SEED, lanes, "seeds"), LEVELS[feedback]
    _check_told(start, ("identity", "arm_ranks", "capacities", "closed"), level)
    markets = 1 if len(start.capacities or b"") == arms * AGENT.itemsize else lanes

    def by_lane(name: str, dtype: np.dtype[Any], *shape: int) -> Array | None:
        if (data := getattr(start, name)) is None:
            return None
        values = read_array(data, dtype, markets * math.prod(shape), name)
        return np.broadcast_to(values.reshape(markets, *shape), (lanes, *shape))

    ranks = by_lane("arm_ranks", AGENT, arms, agents)
    wrong_ranks = ranks is not None and (
        ranks[:markets].min() < 0 or ranks[:markets].max() >= agents
    )
    if wrong_ranks or start.identity not in (None, *range(agents)):
        raise ProtocolError("start", "`identity` or `arm_ranks` does not fit the market")
    pairs = (agents, arms) if level.all_agents else (arms,)
    return World(
        agents=agents,
        arms=arms,
        rngs=tuple(map(np.random.default_rng, seeds.tolist())),
        shape=(lanes,),
        identity=start.identity,
        arm_ranks=ranks,
        capacities=by_lane("capacities", AGENT, arms),
        closed=by_lane("closed", FLAG, *pairs),
        feedback=feedback,
    )


def read_outcome(reply: messages.Outcome, hold: Hold, world: World) -> AnyOutcome:
    level, (arm, rounds), flags, winners = LEVELS[world.feedback], hold, reply.blocked, None
    _check_told(reply, ("winners", "assigned", "matching", "arm_rewards"), level)
    if reply.winners is not None:
        winners = _numbers(reply.winners, "winners", (world.lanes, world.arms), world.agents)
    if reply.assigned is not None:
        arm = _numbers(reply.assigned, "assigned", (world.lanes,), world.arms)
    blocked = read_array(flags, FLAG, arm.size, "blocked")
    rewards = _rewards(reply.rewards, "rewards", arm.size)
    if level.all_agents:
        blocked = blocked.reshape(arm.shape)
    matched = ~blocked
    if 0xFF in arm.tobytes():  # there may be a pass
        if np.count_nonzero(blocked[arm == PASS]):
            raise ProtocolError("outcome", "`blocked` must be 0 for a pass")
        matched &= arm != PASS
    if flags.translate(None, b"\0\1"):
        raise ProtocolError("outcome", "`blocked` must be 0 or 1")
    if reply.rounds != rounds and not (1 in flags and 1 <= reply.rounds < rounds):
        raise ProtocolError("wake", f"a hold of {rounds} ended after {reply.rounds} rounds")
    if not level.all_agents:
        return Outcome(arm, reply.rounds, matched, blocked, rewards, winners)
    drawn = None
    if reply.arm_rewards is not None:
        drawn = _rewards(reply.arm_rewards, "arm_rewards", arm.size).reshape(arm.shape)
    return PlatformOutcome(arm, reply.rounds, matched, blocked, rewards.reshape(arm.shape), drawn)


def read_matching(reply: messages.Outcome | None, world: World) -> Array | None:
    """(lanes, agents), at `public`."""
    if reply is None or reply.winners is None:
        return None
    if reply.matching is not None:
        return _numbers(reply.matching, "matching", (world.lanes, world.agents), world.arms)
    winners = _numbers(reply.winners, "winners", (world.lanes, world.arms), world.agents)
    return matching_of(winners, world)


def matching_of(winners: Array, world: World) -> Array:
    """With one seat at each arm, the matching follows from the winners."""
    matching = np.full((world.lanes, world.agents + 1), PASS)
    np.put_along_axis(matching, winners, np.arange(world.arms), axis=1)
    return matching[:, :-1]


def _check_told(reply: messages.Reply, names: tuple[str, ...], level: Level) -> None:
    """These optional fields must be those that the level is told."""
    for name in names:
        if getattr(reply, name) is not None:
            if name not in level.told:
                raise ProtocolError("privacy", f"`{name}` is above the agent's level")
        elif name in level.told and name not in level.only_some_runs:
            raise ProtocolError("privacy", f"`{name}` is missing")


def _rewards(data: bytes, name: str, size: int) -> Array:
    rewards = read_array(data, REWARD, size, name)
    if 0 in np.isfinite(rewards).tobytes():
        raise ProtocolError("outcome", "a reward is not finite")
    return rewards


def _numbers(data: bytes, name: str, shape: tuple[int, ...], count: int) -> Array:
    """Agents or arms, with -1 for none."""
    numbers = read_array(data, ARM, math.prod(shape), name)
    if stray(numbers, count) is not None:
        raise ProtocolError("outcome", f"`{name}` must hold numbers from -1 to {count - 1}")
    return numbers.reshape(shape)
