"""One copy of the agent under test. Every message that it sends is held to the wire's rules."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Protocol

import numpy as np
import zmq

from bandit_market.compliance.report import PLATFORM, Violation
from bandit_market.launch.children import Children
from bandit_market.launch.policy_spec import PolicySpec
from market_server.play.recordings import Recordings
from protocol.arrays import ARM
from protocol.codec import decode_request, encode
from protocol.errors import ProtocolError
from protocol.messages import (
    FEEDBACK_LEVELS,
    LEVELS,
    NEEDS,
    SESSION_BYTES,
    Bye,
    End,
    Feedback,
    Hello,
    Level,
    Propose,
    Rejoin,
    Reply,
    Request,
    Wait,
    check_proposal,
)
from protocol.records import read_records
from protocol.sockets import Socket, open_socket

_POLL_MILLISECONDS, _EXIT_POLL_MILLISECONDS = 50, 5
_START_UP_SECONDS = 15.0
_RECORD_BYTES = 2**24


class AgentCopy(Protocol):
    """One copy of the agent: its process, and a socket that nothing else speaks to."""

    def receive(self, milliseconds: int) -> list[bytes] | None:
        """The frames of the next message, if one comes in that time."""

    def reply_to_sender(self) -> None:
        """From now on, send to the socket that the last message came from."""

    def send(self, data: bytes) -> None: ...

    def status(self) -> int | None:
        """How the agent exited, or None while it runs."""

    def exit_report(self) -> str: ...


class ProcessConnection:
    def __init__(self, command: list[str], claim: str, children: Children, socket: Socket) -> None:
        self._socket = socket
        self._sender = self._peer = b""
        socket.bind("tcp://127.0.0.1:*")
        endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._child = children.start(command, {"MARKET_ENDPOINT": endpoint, "MARKET_CLAIM": claim})

    def receive(self, milliseconds: int) -> list[bytes] | None:
        if not self._socket.poll(milliseconds):
            return None
        self._sender, *frames = self._socket.recv_multipart()
        return frames

    def reply_to_sender(self) -> None:
        self._peer = self._sender

    def send(self, data: bytes) -> None:
        with suppress(zmq.Again):
            self._socket.send_multipart([self._peer, data], zmq.NOBLOCK)

    def status(self) -> int | None:
        return self._child.process.poll()

    def exit_report(self) -> str:
        return self._child.exit_report()


@contextmanager
def process_connections(
    spec: PolicySpec, rounds: int, claims: list[str]
) -> Iterator[list[AgentCopy]]:
    """A fresh process for each claim."""
    with zmq.Context() as context, ExitStack() as stack, Children() as children:
        sockets = [stack.enter_context(open_socket(context, zmq.ROUTER)) for _ in claims]
        command = spec.command(children.folder, rounds)
        pairs = zip(claims, sockets, strict=True)
        yield [ProcessConnection(command, claim, children, socket) for claim, socket in pairs]


# Starts a copy of the agent for each claim, in a run of so many rounds.
Connect = Callable[[int, list[str]], AbstractContextManager[list[AgentCopy]]]


class AgentUnderTest:
    """It has a connection to itself, so whatever arrives there is its doing."""

    # From its `hello`:
    feedback: Feedback
    level: Level
    version: int
    needs: set[str]
    horizon: int | None
    _recordings: Recordings

    def __init__(self, name: str, connection: AgentCopy, claim: str, timeout: float) -> None:
        self.name = name
        self.seq = 0  # of its latest request
        self._connection, self._claim, self._timeout = connection, claim, timeout
        self._session = self._retired = b""
        self._round: int | None = None
        self._request: Request | None = None
        self._answer: Reply | None = None  # to that request
        self._stale: Reply | None = None  # to the one before

    def hello(self, feedback: Feedback | None) -> Feedback:
        """Wait for `hello`, and return the level that it asks for: `feedback`, if that is set."""
        hello = self._next("handshake", "`hello`", max(self._timeout, _START_UP_SECONDS))
        if not isinstance(hello, Hello):
            raise self._broke("handshake", "a session must begin with `hello`", hello)
        if len(hello.session) != SESSION_BYTES or hello.session == self._retired:
            raise self._broke("handshake", f"`session` must be {SESSION_BYTES} new bytes", hello)
        levels = (feedback,) if feedback else FEEDBACK_LEVELS
        if hello.feedback not in levels:
            raise self._broke("feedback", f"`feedback` must be {' or '.join(levels)}", hello)
        self.level = LEVELS[hello.feedback]
        if self.level.all_agents:
            self.name = PLATFORM
        if hello.version < self.level.since:
            detail = f"{hello.feedback} feedback needs version {self.level.since}"
            raise self._broke("version", detail, hello)
        if hello.claim != self._claim:
            raise self._broke("seat", "`claim` is not the value of MARKET_CLAIM", hello)
        self.needs = set(hello.needs.split(",") if hello.needs else ())
        if not self.needs <= set(NEEDS):
            raise self._broke("needs", f"`needs` takes {', '.join(NEEDS)}, joined by commas", hello)
        self.feedback, self.version, self.horizon = hello.feedback, hello.version, hello.horizon
        self._session, self.seq = hello.session, 0
        self._recordings = Recordings(_RECORD_BYTES)
        return self.feedback

    def proposal(self, round: int, lanes: int, agents: int, arms: int) -> Propose:
        self._round = round
        proposal = self._next("timeout", "proposal", self._timeout)
        if proposal.session != self._session:
            raise self._broke("handshake", "`session` is not that of its `hello`", proposal)
        if not isinstance(proposal, Propose) or proposal.seq != self.seq + 1:
            raise self._broke("sequence", f"proposal {self.seq + 1} is due", proposal)
        try:
            check_proposal(proposal, self.level, round=round, lanes=lanes, agents=agents, arms=arms)
            if proposal.records is not None:
                records = read_records(proposal.records, lanes)
                self._recordings.check(records)
                self._recordings.add(records, 0, round)
        except ProtocolError as error:
            raise self._broke(error.rule, error.detail, proposal) from None
        self.seq += 1
        return proposal if proposal.records is None else replace(proposal, records=None)

    def stall(self) -> None:
        """Send what does not answer the open request: the last answer again, and `wait`."""
        if self._stale:
            self._send(self._stale)
        self._send(Wait(self.seq))

    def answer(self, reply: Reply) -> None:
        while frames := self._connection.receive(0):
            if early := self._read(frames):
                detail = (
                    f"request {self.seq} was still open: neither `wait` nor an old reply ends it"
                )
                raise self._broke("sequence", detail, early)
        self._answer = reply
        self._send(reply)

    def rejoin(self) -> None:
        """Act as a server that has restarted."""
        self.answer(Rejoin(self.seq))
        self._retired, self._round = self._session, None
        self.hello(self.feedback)
        self._stale = None

    def await_exit(self) -> None:
        """Call it after answering with `end`."""
        assert isinstance(self._answer, End)
        deadline = time.monotonic() + self._timeout
        while self._connection.status() is None:
            if time.monotonic() > deadline:
                raise self._broke("exit", f"it was still running {self._timeout:g} s after `end`")
            frames = self._connection.receive(_EXIT_POLL_MILLISECONDS)
            request = self._read(frames) if frames else None
            if request and request != Bye(self._session):
                raise self._broke("exit", "only its session's `bye` may follow `end`", request)
        if self._answer.finished and self._connection.status():
            raise self._broke("exit", f"after a finished run it {self._connection.exit_report()}")

    def _next(self, rule: str, awaited: str, seconds: float) -> Request:
        deadline = time.monotonic() + seconds
        while True:
            if frames := self._connection.receive(_POLL_MILLISECONDS):
                if request := self._read(frames):
                    self._request, self._stale, self._answer = request, self._answer, None
                    return request
            elif self._connection.status() is not None:
                raise self._broke(rule, f"no {awaited} came: it {self._connection.exit_report()}")
            if time.monotonic() > deadline:
                raise self._broke(rule, f"no {awaited} came within {seconds:g} s")

    def _read(self, frames: list[bytes]) -> Request | None:
        """The message, unless it is a request sent again, as the rules allow."""
        try:
            if len(frames) != 1:
                raise ProtocolError("encoding", f"a message is one frame, not {len(frames)}")
            request = decode_request(frames[0])
        except ProtocolError as error:
            sent = " + ".join(repr(frame[:200]) for frame in frames[:3])
            raise Violation(error.rule, error.detail, self.name, self._round, sent) from None
        if request == self._request:
            self._connection.reply_to_sender()
            self._send(self._answer or Wait(self.seq))
            return None
        if self._retired == request.session != self._session and isinstance(request, Propose):
            return None  # the old socket's last resend, overtaken by the new one's `hello`
        self._connection.reply_to_sender()
        return request

    def _send(self, reply: Reply) -> None:
        self._connection.send(encode(reply))

    def _broke(self, rule: str, detail: str, request: Request | None = None) -> Violation:
        return Violation(rule, detail, self.name, self._round, quote(request) if request else None)


def quote(request: Request) -> str:
    """A request as a person can read it."""
    match request:
        case Propose(seq=seq, round=round, arms=data, hold=hold, stop=stop):
            arms = data[:64].hex() if len(data) % 2 else np.frombuffer(data[:64], ARM).tolist()
            shown = f"propose seq={seq} round={round} arms={arms} hold={hold}"
            return shown if stop is None else f"{shown} stop={list(stop[:32])}"
        case Hello(version, session, feedback, claim, needs=needs):
            shown = f"session={session[:32].hex()} feedback={feedback!r} claim={claim!r}"
            if needs:
                shown += f" needs={needs!r}"
            return f"hello version={version} {shown}"
        case Bye(session):
            return f"bye session={session[:32].hex()}"
