"""The agent's side of the protocol, with no I/O: replies go in, requests come out."""

import os
from collections.abc import Callable

from agent_client.interface import Hold, Outcome, World
from agent_client.runtime.lanes import Player, player
from agent_client.runtime.loader import Policy
from agent_client.runtime.replies import read_outcome, read_start
from protocol import messages
from protocol.arrays import ARM
from protocol.errors import ProtocolError
from protocol.limits import MAX_TEXT
from protocol.messages import ANSWERS, SESSION_BYTES, VERSION, Bye, Hello, Propose


class Client:
    """`request` is always the message to send, and to send again while no answer comes."""

    request: messages.Request
    # From `start` on:
    _world: World
    _player: Player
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
        self._policy = policy
        self._feedback = policy.traits.feedback
        self._claim = claim
        self._holds = holds
        self._random_bytes = random_bytes
        self.finished = False
        self._greet()

    def receive(self, reply: messages.Reply) -> bool:
        """Take a reply, and say whether there is a new request."""
        request = self.request
        if type(reply) is messages.Outcome and type(request) is Propose and reply.seq == self._seq:
            self._round += reply.rounds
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
                self._world = read_start(reply, self._feedback)
                self._player = player(self._policy, self._world, self._holds)
                self._round = 1
                self._propose(None)
            case messages.Rejoin():
                self._greet()
            case messages.End():
                self.finished = reply.finished
                self.request = Bye(self._session)
            case messages.Wait():
                return False
        return True

    def _greet(self) -> None:
        self._session = self._random_bytes(SESSION_BYTES)
        self._seq = 0
        label = self._policy.spec[-MAX_TEXT // 4 :]
        self.request = Hello(VERSION, self._session, self._feedback, self._claim, label)

    def _propose(self, outcome: Outcome | None) -> None:
        self._hold = arms, rounds = self._player.step(outcome)
        self._seq += 1
        data = arms.astype(ARM).tobytes()
        self.request = Propose(self._session, self._seq, self._round, data, rounds)
