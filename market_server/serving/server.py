"""The server's side of the protocol, with no I/O. All that an agent is told is made here."""

from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from market_server.play.engine import Engine, Move, Report
from market_server.play.header import Header
from market_server.play.lane_markets import LaneMarkets
from market_server.play.needs import STRICT_RANKS
from market_server.play.run import UNNAMED, Run
from protocol.arrays import AGENT, ARM, FLAG, REWARD, SEED
from protocol.errors import InputError, ProtocolError
from protocol.messages import (
    LEVELS,
    NEEDS,
    SESSION_BYTES,
    TIES_SINCE,
    End,
    Error,
    Hello,
    Level,
    Outcome,
    Propose,
    Rejoin,
    Reply,
    Request,
    Start,
    Wait,
    check_proposal,
    serves,
    why_no_matching,
)
from protocol.records import read_records

_OUTCOME_FIELDS = {"winners": AGENT, "assigned": ARM, "matching": ARM, "arm_rewards": REWARD}

NOT_NEEDED = "a platform plays all agents in one process, so this process is not needed"


@dataclass(slots=True, kw_only=True)
class Session:
    """One agent process's stay in a slot. It outlives connections."""

    token: bytes
    slot: int
    level: Level  # that it asked for
    told: frozenset[str]  # the optional fields that it gets
    key: str | None  # the public key that it came with
    peer: bytes  # where its latest request came from
    seq: int = 0  # of that request
    answer: Reply | None = None  # to that request, once there is one
    engine: Engine | None = None  # of the batch that it was last started on
    lanes: int = 0  # of that batch
    round: int = 1  # that its next proposal must be for
    history: Iterator[tuple[Report | None, Move]] | None = None  # while it is being replayed
    expected: Move | None = None  # the move that it must then repeat
    said_bye: bool = False


class Slots:
    """With `claims`, slot i is for whoever shows claims[i]. Without, slots go to whoever comes."""

    def __init__(
        self, slots: int, claims: Sequence[str] | None, is_connected: Callable[[Session], bool]
    ) -> None:
        self._claims = claims
        self._is_connected = is_connected
        self._replaced = [deque[bytes](maxlen=16) for _ in range(slots)]
        self._by_token: dict[bytes, Session] = {}
        self.sessions: list[Session | None] = [None] * slots

    def find(self, token: bytes, key: str | None) -> Session | None:
        session = self._by_token.get(token)
        if session is None and any(token in tokens for tokens in self._replaced):
            raise ProtocolError("seat", "another process has taken this slot")
        if session and session.key != key:
            raise ProtocolError("seat", "this session belongs to another ticket")
        return session

    def admit(self, hello: Hello, key: str | None, peer: bytes, policies: list[str]) -> Session:
        slot = self._claimed(hello, key) if self._claims else self._free(hello, policies)
        if earlier := self.sessions[slot]:
            del self._by_token[earlier.token]
            self._replaced[slot].append(earlier.token)
        level = LEVELS[hello.feedback]
        told = level.fields(hello.version)
        session = Session(
            token=hello.session, slot=slot, level=level, told=told, key=key, peer=peer
        )
        self.sessions[slot] = self._by_token[session.token] = session
        return session

    def _claimed(self, hello: Hello, key: str | None) -> int:
        assert self._claims
        if key and hello.claim not in (None, key):
            raise ProtocolError("seat", "a ticket opens its own slot and no other")
        if (claim := key or hello.claim) not in self._claims:
            raise ProtocolError("seat", "no slot has this claim; pass on MARKET_CLAIM as `claim`")
        return self._claims.index(claim)

    def _free(self, hello: Hello, policies: list[str]) -> int:
        """An empty slot, or else one whose agent is gone; best one that this policy had."""
        free = [slot for slot, session in enumerate(self.sessions) if session is None]
        free += [s.slot for s in self.sessions if s and not self._is_connected(s)]
        if not free and LEVELS[hello.feedback].all_agents:
            raise ProtocolError("seat", NOT_NEEDED)
        if not free:
            raise ProtocolError("seat", f"all {len(self.sessions)} slots are taken")
        return min(free, key=lambda slot: policies[slot] != hello.policy)


# Sends a reply to a peer, and says whether that peer is connected.
Send = Callable[[bytes, Reply], bool]


class Server:
    """Its shell calls `receive` for each request, and `advance` while the run is playable."""

    def __init__(self, run: Run, send: Send, claims: Sequence[str] | None = None) -> None:
        self.run = run
        self._send = send
        self._slots = Slots(len(run.slots), claims, self._is_connected)
        self._ending: bool | None = None
        self.sessions = self._slots.sessions
        self.moves = 0  # joins and proposals; it stands still when the run does

    def receive(self, peer: bytes, request: Request, key: str | None = None) -> None:
        """A request that breaks a rule is answered with an error, and changes nothing."""
        try:
            session = self._slots.find(request.session, key)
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
        for slot in run.engine.awaited:
            if (session := self.sessions[slot]) and session.answer is None:
                if report := run.engine.report(slot):
                    self._tell(session, report)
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
        """The slots that the run is waiting for."""
        if self._ending is None:
            return sorted(self.run.engine.awaited)
        return [slot for slot, s in enumerate(self.sessions) if not (s and s.said_bye)]

    def _hello(self, session: Session | None, peer: bytes, hello: Hello, key: str | None) -> None:
        if session:
            self._repeat(session, peer, 0)
            return
        run, needs = self.run, self._check_hello(hello)
        told = LEVELS[hello.feedback].fields(hello.version)
        # Version 1 can be told of only one market, so each trial must be a batch of its own.
        narrow = hello.version == 1 and "arm_ranks" in told and self._markets_differ()
        if narrow and (run.batch or run.engine.ledger.played):
            cause = "this run's lanes have different markets, and it has begun"
            raise ProtocolError("version", f"{cause}: at `public` that takes version 2")
        session = self._slots.admit(hello, key, peer, run.policies)
        if self._ending is not None:
            self._answer(session, End(0, self._ending))
            return
        label = printable_label(hello.policy)
        if hello.version < TIES_SINCE and "arm_ranks" in told:
            needs.append(STRICT_RANKS)
        try:
            run.check_needs(session.slot, label, needs)
        except InputError:
            # An error in reply would tell the agent of the market, and let it play on knowing that.
            self.end()
            raise
        run.join(session.slot, label, hello.horizon)
        self.moves += 1  # its time to propose starts now, however long it took to come
        if narrow:
            run.start_over(lanes=1)
        for each in self.sessions if narrow else [session]:
            if each and each.answer is None:
                self._start(each)

    def _check_hello(self, hello: Hello) -> list[str]:
        """Returns what the policy needs of the market."""
        if len(hello.session) != SESSION_BYTES:
            raise ProtocolError("handshake", f"`session` must be {SESSION_BYTES} random bytes")
        if not serves(level := self.run.settings.feedback, hello.feedback):
            cause = f"the policy needs {hello.feedback[:20]!r}; the run gives {level!r}"
            raise ProtocolError("feedback", f"{cause}, as the server's --feedback decides")
        if hello.version < (since := LEVELS[hello.feedback].since):
            raise ProtocolError("version", f"`{hello.feedback}` feedback takes version {since}")
        needs = hello.needs.split(",") if hello.needs else []
        if not set(needs) <= set(NEEDS):
            raise ProtocolError("needs", f"`needs` takes {', '.join(NEEDS)}, joined by commas")
        return needs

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
            session.level,
            round=session.round,
            lanes=session.lanes,
            agents=len(run.market.agents),
            arms=len(run.market.arms),
        )
        if proposal.stop is not None and session.engine:
            _check_recommendations(proposal.arms, proposal.stop, session.engine.markets)
        if proposal.records is not None:
            run.recordings[session.slot].check(read_records(proposal.records, session.lanes))
        session.peer, session.seq, session.answer = peer, proposal.seq, None
        move = Move(proposal.arms, proposal.hold, proposal.stop)
        self.moves += 1
        if self._ending is not None:
            self._answer(session, End(session.seq, self._ending))
        elif session.engine is not run.engine:
            self._start(session)  # the batch ended while it was being replayed
        elif session.history:
            self._replay(session, move)
        else:
            run.submit(session.slot, move, proposal.records)

    def _repeat(self, session: Session, peer: bytes, seq: int) -> None:
        if seq == session.seq:
            session.peer = peer
            self._send(peer, session.answer or Wait(seq))

    def _replay(self, session: Session, move: Move) -> None:
        assert session.history
        if move != session.expected:
            cause = f"on replay it proposed differently in round {session.round}"
            self.refuse(session.peer, ProtocolError("replay", cause))
            raise self.run.departure(session.slot, session.round)
        report, session.expected = next(session.history, (None, None))
        if report is None:  # it has caught up, and its last move is the live one
            session.history = None
            if session.slot in self.run.engine.awaited:
                report = self.run.engine.report(session.slot)
        if report:
            self._tell(session, report)

    def _start(self, session: Session) -> None:
        run, slot = self.run, session.slot
        session.engine, session.round, session.history = run.engine, 1, None
        if run.has_moved[slot]:
            session.history = run.history(slot)
            _, session.expected = next(session.history)
        session.lanes = run.engine.markets.lanes
        start = start_of(run.journal.header, run.batch, run.engine.markets, slot, session.told)
        start.seq = session.seq
        self._answer(session, start)

    def _tell(self, session: Session, report: Report) -> None:
        rewards = report.rewards.astype(REWARD, copy=False).tobytes()
        outcome = Outcome(session.seq, report.rounds, report.blocked.tobytes(), rewards)
        for name, dtype in _OUTCOME_FIELDS.items():
            if name in session.told and (values := getattr(report, name)) is not None:
                setattr(outcome, name, values.astype(dtype, copy=False).tobytes())
        session.round += report.rounds
        self._answer(session, outcome)

    def _answer(self, session: Session, reply: Reply) -> None:
        session.answer = reply
        self._send(session.peer, reply)

    def _is_connected(self, session: Session) -> bool:
        return self._send(session.peer, Wait(session.seq))


def printable_label(policy: str | None) -> str:
    return "".join(filter(str.isprintable, policy or "")) or UNNAMED


def start_of(
    header: Header, batch: int, markets: LaneMarkets, slot: int, told: Collection[str]
) -> Start:
    """What a slot is told as a batch begins."""
    settings = header.settings
    seeds = [settings.derive("policy", trial, slot) for trial in header.trial_ids(batch)]
    start = Start(0, markets.agents, markets.arms, np.array(seeds, SEED).tobytes())
    if "identity" in told:
        start.identity = slot
    if "arm_ranks" in told and not settings.arms_learn:
        start.arm_ranks = markets.by_lane(lambda m: m.arm_ranks.astype(AGENT)).tobytes()
    if "capacities" in told:
        seats = markets.by_lane(lambda m: m.capacities.clip(max=markets.agents))
        start.capacities = seats.astype(AGENT).tobytes()
    if "closed" in told:
        agents = slice(None) if LEVELS[settings.feedback].all_agents else slot
        start.closed = markets.by_lane(lambda m: m.refused[agents]).tobytes()
    return start


def _check_recommendations(arms: bytes, stop: bytes, markets: LaneMarkets) -> None:
    chosen = np.frombuffer(arms, ARM).reshape(markets.lanes, markets.agents)
    for lane in np.flatnonzero(np.frombuffer(stop, FLAG)):
        market = markets.distinct[markets.which[lane]]
        if reason := why_no_matching(chosen[lane], market.capacities, market.refused):
            raise ProtocolError("arms", f"lane {lane}'s recommendation is no matching: {reason}")
