"""The agent's side of the protocol, with no I/O: replies go in, requests come out."""

import logging
import os
from collections.abc import Callable
from functools import lru_cache

from agent_client.interface import Hold, Outcome, World
from agent_client.runtime.exits import WHILE_CLOSING
from agent_client.runtime.lanes import Copies
from agent_client.runtime.loader import Policy
from agent_client.runtime.recorder import Outbox
from agent_client.runtime.replies import read_matching, read_outcome, read_start
from protocol import messages
from protocol.arrays import ARM
from protocol.errors import InputError, ProtocolError, RunError
from protocol.limits import MAX_TEXT
from protocol.messages import ANSWERS, SESSION_BYTES, VERSION, Bye, Hello, Propose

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
