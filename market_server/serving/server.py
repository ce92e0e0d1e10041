"""The server's side of the protocol, with no I/O. All that an agent is told is made here."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from market_server.play.engine import Engine, Move, Report
from market_server.play.journal import Joined
from market_server.play.needs import unmet_need
from market_server.play.run import UNNAMED, Run
from protocol.arrays import AGENT, SEED
from protocol.errors import InputError, ProtocolError, RunError
from protocol.messages import (
    NEEDS,
    SESSION_BYTES,
    End,
    Error,
    Hello,
    Outcome,
    Propose,
    Rejoin,
    Reply,
    Request,
    Start,
    Wait,
    check_proposal,
    serves,
)
from protocol.records import read_records


@dataclass(slots=True)
class Session:
    """One agent process's stay in a seat. It outlives connections."""

    token: bytes
    seat: int
    feedback: str
    key: str | None  # the public key that it came with
    peer: bytes  # where its latest request came from
    seq: int = 0  # of that request
    answer: Reply | None = None  # to that request, once there is one
    version: int = 1
    engine: Engine | None = None  # of the batch that it was last started on
    lanes: int = 0  # of that batch
    round: int = 1  # that its next proposal must be for
    history: Iterator[tuple[Report | None, Move]] | None = None  # while it is being replayed
    expected: Move | None = None  # the move that it must then repeat
    said_bye: bool = False


class Seating:
    """With `claims`, seat i is for whoever shows claims[i]. Without, seats go to whoever comes."""

    def __init__(
        self, seats: int, claims: Sequence[str] | None, is_connected: Callable[[Session], bool]
    ) -> None:
        self._claims = claims
        self._is_connected = is_connected
        self._replaced = [deque[bytes](maxlen=16) for _ in range(seats)]
        self._by_token: dict[bytes, Session] = {}
        self.sessions: list[Session | None] = [None] * seats

    def find(self, token: bytes, key: str | None) -> Session | None:
        session = self._by_token.get(token)
        if session is None and any(token in tokens for tokens in self._replaced):
            raise ProtocolError("seat", "another process has taken this seat")
        if session and session.key != key:
            raise ProtocolError("seat", "this session belongs to another ticket")
        return session

    def admit(self, hello: Hello, key: str | None, peer: bytes, policies: list[str]) -> Session:
        seat = self._claimed(hello, key) if self._claims else self._free(hello, policies)
        if earlier := self.sessions[seat]:
            del self._by_token[earlier.token]
            self._replaced[seat].append(earlier.token)
        session = Session(hello.session, seat, hello.feedback, key, peer, version=hello.version)
        self.sessions[seat] = self._by_token[session.token] = session
        return session

    def _claimed(self, hello: Hello, key: str | None) -> int:
        assert self._claims
        if key and hello.claim not in (None, key):
            raise ProtocolError("seat", "a ticket opens its own seat and no other")
        if (claim := key or hello.claim) not in self._claims:
            raise ProtocolError("seat", "no seat has this claim; pass on MARKET_CLAIM as `claim`")
        return self._claims.index(claim)

    def _free(self, hello: Hello, policies: list[str]) -> int:
        """An empty seat, or else one whose agent is gone; best one that this policy had."""
        free = [seat for seat, session in enumerate(self.sessions) if session is None]
        free += [s.seat for s in self.sessions if s and not self._is_connected(s)]
        if not free:
            raise ProtocolError("seat", f"all {len(self.sessions)} seats are taken")
        return min(free, key=lambda seat: policies[seat] != hello.policy)


# Sends a reply to a peer, and says whether that peer is connected.
Send = Callable[[bytes, Reply], bool]


class Server:
    """Its shell calls `receive` for each request, and `advance` while the run is playable."""

    def __init__(self, run: Run, send: Send, claims: Sequence[str] | None = None) -> None:
        self.run = run
        self._send = send
        self._seating = Seating(len(run.market.agents), claims, self._is_connected)
        self._ending: bool | None = None
        self.sessions = self._seating.sessions
        self.moves = 0  # joins and proposals; it stands still when the run does

    def receive(self, peer: bytes, request: Request, key: str | None = None) -> None:
        """A request that breaks a rule is answered with an error, and changes nothing."""
        try:
            session = self._seating.find(request.session, key)
            if isinstance(request, Propose):
                self._propose(session, peer, request)
            elif isinstance(request, Hello):
                self._hello(session, peer, request, key)
            elif session and isinstance(session.answer, End):
                session.said_bye = True
        except ProtocolError as error:
            self.refuse(peer, error)

    def refuse(self, peer: bytes, error: ProtocolError) -> None:
        self._send(peer, Error(error.rule, error.detail))

    def advance(self) -> None:
        """Play a stretch of rounds, and answer the agents whom it wakes."""
        run, engine = self.run, self.run.engine
        run.advance()
        self.moves += 1
        for seat in run.engine.awaited:
            if (session := self.sessions[seat]) and session.answer is None:
                if run.engine is engine:
                    self._tell(session, run.engine.reports[seat])
                else:
                    self._start(session)
        engine.ledger.catch_up()

    def end(self) -> None:
        """From now on, answer everything with `end`. Save the results first."""
        self._ending = self.run.finished
        for session in self.sessions:
            if session and session.answer is None:
                self._answer(session, End(session.seq, self._ending))

    def missing(self) -> list[int]:
        """The seats that the run is waiting for."""
        if self._ending is None:
            return sorted(self.run.engine.awaited)
        return [seat for seat, s in enumerate(self.sessions) if not (s and s.said_bye)]

    def _hello(self, session: Session | None, peer: bytes, hello: Hello, key: str | None) -> None:
        if session:
            self._repeat(session, peer, 0)
            return
        if len(hello.session) != SESSION_BYTES:
            raise ProtocolError("handshake", f"`session` must be {SESSION_BYTES} random bytes")
        if not serves(level := self.run.settings.feedback, hello.feedback):
            cause = f"the policy needs {hello.feedback[:20]!r}; the run gives {level!r}"
            raise ProtocolError("feedback", f"{cause}, as the server's --feedback decides")
        run, needs = self.run, hello.needs.split(",") if hello.needs else []
        if not set(needs) <= set(NEEDS):
            raise ProtocolError("needs", f"`needs` takes {', '.join(NEEDS)}, joined by commas")
        # Version 1 can be told of only one market, so each trial must be a batch of its own.
        narrow = (hello.version, hello.feedback) == (1, "public") and self._markets_differ()
        if narrow and (run.batch or run.engine.ledger.played):
            cause = "this run's lanes have different markets, and it has begun"
            raise ProtocolError("version", f"{cause}: at `public` that takes version 2")
        session = self._seating.admit(hello, key, peer, self.run.policies)
        if self._ending is not None:
            self._answer(session, End(0, self._ending))
            return
        label = "".join(filter(str.isprintable, hello.policy or "")) or UNNAMED
        if reason := unmet_need(needs, run.market, run.settings):
            # An error in reply would tell the agent of the market, and let it play on knowing that.
            self.end()
            raise InputError(
                f"agent {run.market.agents[session.seat]} plays {label}, which {reason}"
            )
        run.join(Joined(session.seat, label, hello.horizon))
        self.moves += 1  # its time to propose starts now, however long it took to come
        if narrow:
            run.narrow()
        for each in self.sessions if narrow else [session]:
            if each and each.answer is None:
                self._start(each)

    def _markets_differ(self) -> bool:
        return bool(self.run.journal.header.markets) and self.run.settings.lanes > 1

    def _propose(self, session: Session | None, peer: bytes, proposal: Propose) -> None:
        if session is None:
            self._send(peer, Rejoin(proposal.seq))
            return
        if proposal.seq <= session.seq:
            self._repeat(session, peer, proposal.seq)
            return
        if proposal.seq != session.seq + 1 or not isinstance(session.answer, (Outcome, Start)):
            raise ProtocolError("sequence", f"request {proposal.seq} is out of turn")
        run = self.run
        check_proposal(
            proposal,
            round=session.round,
            lanes=session.lanes,
            arms=len(run.market.arms),
            central=session.feedback == "central",
        )
        if proposal.records is not None:
            run.recordings[session.seat].check(read_records(proposal.records, session.lanes))
        session.peer, session.seq, session.answer = peer, proposal.seq, None
        move = Move(proposal.arms, proposal.hold)
        self.moves += 1
        if self._ending is not None:
            self._answer(session, End(session.seq, self._ending))
        elif session.engine is not run.engine:
            self._start(session)  # the batch ended while it was being replayed
        elif session.history:
            self._replay(session, move)
        else:
            run.submit(session.seat, move, proposal.records)

    def _repeat(self, session: Session, peer: bytes, seq: int) -> None:
        if seq == session.seq:
            session.peer = peer
            self._send(peer, session.answer or Wait(seq))

    def _replay(self, session: Session, move: Move) -> None:
        assert session.history
        if move != session.expected:
            cause = f"on replay it proposed differently in round {session.round}"
            self.refuse(session.peer, ProtocolError("replay", cause))
            raise RunError(
                f"agent {self.run.market.agents[session.seat]} cannot take up its seat: {cause}."
                " Its policy has changed, or uses randomness that does not come from its seed"
            )
        report, session.expected = next(session.history, (None, None))
        if report is None:  # it has caught up, and its last move is the live one
            session.history = None
            if session.seat in self.run.engine.awaited:
                report = self.run.engine.reports[session.seat]
        if report:
            self._tell(session, report)

    def _start(self, session: Session) -> None:
        run, seat = self.run, session.seat
        session.engine, session.round, session.history = run.engine, 1, None
        if run.has_moved[seat]:
            session.history = run.history(seat)
            _, session.expected = next(session.history)
        trials = run.journal.header.trial_ids(run.batch)
        seeds = [run.settings.derive("policy", trial, seat) for trial in trials]
        session.lanes, markets = len(seeds), run.engine.markets
        start = Start(session.seq, markets.agents, markets.arms, np.array(seeds, SEED).tobytes())
        if session.feedback == "public":
            start.identity = seat
            start.arm_ranks = markets.by_lane(lambda m: m.arm_ranks.astype(AGENT)).tobytes()
            if session.version > 1:
                seats = markets.by_lane(lambda m: m.capacities.clip(max=markets.agents))
                start.capacities = seats.astype(AGENT).tobytes()
                start.closed = markets.by_lane(lambda m: m.refused[seat]).tobytes()
        self._answer(session, start)

    def _tell(self, session: Session, report: Report) -> None:
        outcome = Outcome(session.seq, *report)
        if session.feedback != "public":
            outcome.winners = outcome.matching = None
        elif session.version == 1:
            outcome.matching = None
        session.round += report.rounds
        self._answer(session, outcome)

    def _answer(self, session: Session, reply: Reply) -> None:
        session.answer = reply
        self._send(session.peer, reply)

    def _is_connected(self, session: Session) -> bool:
        return self._send(session.peer, Wait(session.seq))
