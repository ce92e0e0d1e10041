"""Who sits where."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from market_server.play.engine import Engine, Move, Report
from protocol.errors import ProtocolError
from protocol.messages import Hello, Reply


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
