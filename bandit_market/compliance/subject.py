"""One copy of the agent under test. Every message that it sends is held to the wire's rules."""

import time
from dataclasses import replace

import numpy as np

from bandit_market.compliance.line import Line
from bandit_market.compliance.rules import Violation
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
    Propose,
    Rejoin,
    Reply,
    Request,
    Wait,
    check_proposal,
)
from protocol.records import read_records

NAMES = ("a", "b", "c")
_POLL_MILLISECONDS, _EXIT_POLL_MILLISECONDS = 50, 5
_START_UP_SECONDS = 15.0
_RECORD_BYTES = 2**24


class Subject:
    """It has a line to itself, so whatever arrives there is its doing."""

    # From its `hello`:
    level: Feedback
    version: int
    needs: set[str]
    _recordings: Recordings

    def __init__(self, name: str, line: Line, claim: str, timeout: float) -> None:
        self.name = name
        self.seq = 0  # of its latest request
        self._line, self._claim, self._timeout = line, claim, timeout
        self._session = self._retired = b""
        self._round: int | None = None
        self._request: Request | None = None
        self._answer: Reply | None = None  # to that request
        self._stale: Reply | None = None  # to the one before

    @property
    def central(self) -> bool:
        return self.level == "central"

    def hello(self, level: Feedback | None) -> Feedback:
        """Wait for `hello`, and return the level that it asks for. That must be `level`, if set."""
        hello = self._next("handshake", "`hello`", max(self._timeout, _START_UP_SECONDS))
        if not isinstance(hello, Hello):
            raise self._broke("handshake", "a session must begin with `hello`", hello)
        if len(hello.session) != SESSION_BYTES or hello.session == self._retired:
            raise self._broke("handshake", f"`session` must be {SESSION_BYTES} new bytes", hello)
        if hello.feedback not in (levels := (level,) if level else FEEDBACK_LEVELS):
            raise self._broke("feedback", f"`feedback` must be {' or '.join(levels)}", hello)
        if hello.claim != self._claim:
            raise self._broke("seat", "`claim` is not the value of MARKET_CLAIM", hello)
        self.needs = set(hello.needs.split(",") if hello.needs else ())
        if not self.needs <= set(NEEDS):
            raise self._broke("needs", f"`needs` takes {', '.join(NEEDS)}, joined by commas", hello)
        self.level, self.version = hello.feedback, hello.version
        self._session, self.seq = hello.session, 0
        self._recordings = Recordings(_RECORD_BYTES)
        return self.level

    def proposal(self, round: int, lanes: int, arms: int) -> Propose:
        self._round = round
        proposal = self._next("timeout", "proposal", self._timeout)
        if proposal.session != self._session:
            raise self._broke("handshake", "`session` is not that of its `hello`", proposal)
        if not isinstance(proposal, Propose) or proposal.seq != self.seq + 1:
            raise self._broke("sequence", f"proposal {self.seq + 1} is due", proposal)
        try:
            check_proposal(
                proposal, LEVELS[self.level], round=round, lanes=lanes, agents=1, arms=arms
            )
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
        while frames := self._line.receive(0):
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
        self.hello(self.level)
        self._stale = None

    def await_exit(self) -> None:
        """Call it after answering with `end`."""
        assert isinstance(self._answer, End)
        deadline = time.monotonic() + self._timeout
        while self._line.status() is None:
            if time.monotonic() > deadline:
                raise self._broke("exit", f"it was still running {self._timeout:g} s after `end`")
            frames = self._line.receive(_EXIT_POLL_MILLISECONDS)
            request = self._read(frames) if frames else None
            if request and request != Bye(self._session):
                raise self._broke("exit", "only its session's `bye` may follow `end`", request)
        if self._answer.finished and self._line.status():
            raise self._broke("exit", f"after a finished run it {self._line.exit_report()}")

    def _next(self, rule: str, awaited: str, seconds: float) -> Request:
        deadline = time.monotonic() + seconds
        while True:
            if frames := self._line.receive(_POLL_MILLISECONDS):
                if request := self._read(frames):
                    self._request, self._stale, self._answer = request, self._answer, None
                    return request
            elif self._line.status() is not None:
                raise self._broke(rule, f"no {awaited} came: it {self._line.exit_report()}")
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
            self._line.heed()
            self._send(self._answer or Wait(self.seq))
            return None
        if self._retired == request.session != self._session and isinstance(request, Propose):
            return None  # the old socket's last resend, overtaken by the new one's `hello`
        self._line.heed()
        return request

    def _send(self, reply: Reply) -> None:
        self._line.send(encode(reply))

    def _broke(self, rule: str, detail: str, request: Request | None = None) -> Violation:
        return Violation(rule, detail, self.name, self._round, quote(request) if request else None)


def quote(request: Request) -> str:
    """A request as a person can read it."""
    match request:
        case Propose(_, seq, round, data, hold):
            arms = data[:64].hex() if len(data) % 2 else np.frombuffer(data[:64], ARM).tolist()
            return f"propose seq={seq} round={round} arms={arms} hold={hold}"
        case Hello(version, session, feedback, claim, needs=needs):
            shown = f"session={session[:32].hex()} feedback={feedback!r} claim={claim!r}"
            return f"hello version={version} {shown}" + f" needs={needs!r}" * bool(needs)
        case Bye(session):
            return f"bye session={session[:32].hex()}"
