"""The server's message handling, under arbitrary input from an agent that has a seat."""

from hypothesis import given, settings
from hypothesis import strategies as st

from market_server.play.header import Header
from market_server.play.journal import Journal
from market_server.play.run import Run
from market_server.play.settings import Settings
from market_server.serving.server import Server
from protocol.codec import decode_reply, encode
from protocol.messages import FEEDBACK_LEVELS, Bye, Error, Hello, Propose, Start
from tests.harness import random_market

SESSIONS = [bytes([n]) * 16 for n in range(3)]
sessions = st.sampled_from(SESSIONS) | st.binary(max_size=17)
numbers = st.integers(0, 3) | st.integers(-(2**63), 2**64 - 1)
arms = st.sampled_from([b"\0\0", b"\1\0", b"\xff\xff", b"\0\0\1\0"]) | st.binary(max_size=5)
levels = st.sampled_from(FEEDBACK_LEVELS)
labels = st.none() | st.text(max_size=9)
requests = (
    st.builds(Hello, st.just(1), sessions, levels | st.text(), labels, labels)
    | st.builds(Propose, sessions, numbers, numbers, arms, numbers)
    | st.builds(Propose, st.sampled_from(SESSIONS), *[st.integers(1, 2)] * 2, arms, st.just(1))
    | st.builds(Bye, sessions)
)


class Table:
    def __init__(self, journal, claims=None):
        self.run = Run(journal)
        self.server = Server(self.run, self.send, claims)
        self.replies, self.gone = [], set()

    def send(self, peer, reply):
        self.replies.append(decode_reply(encode(reply)))
        return peer not in self.gone

    def ask(self, request, key=None):
        self.replies.clear()
        self.server.receive(request.session, request, key)
        return self.replies[-1] if self.replies else None

    def state(self):
        seated = [s and (s.token, s.seq, s.round, s.answer) for s in self.server.sessions]
        return seated, set(self.run.engine.awaited), list(self.run.journal)


def journal_for(level="own"):
    return Journal.create(None, Header(random_market(2, 2), Settings(3, 2, 0, 1, level)))


@settings(max_examples=200)
@given(levels, st.lists(requests, max_size=25))
def test_any_request_is_played_or_refused_without_effect(level, messages):
    with journal_for(level) as journal:
        table = Table(journal)
        for request in [Hello(1, token, level) for token in SESSIONS[:2]] + messages:
            before = table.state()
            if isinstance(table.ask(request), Error):
                assert table.state() == before
            while table.run.playable:
                table.server.advance()
            if table.run.finished:
                table.server.end()


def test_a_newcomer_gets_a_taken_seat_only_when_its_agent_is_gone():
    with journal_for() as journal:
        table = Table(journal)
        starts = [table.ask(Hello(1, token, "own")) for token in SESSIONS]
        assert starts[2].rule == "seat"
        table.gone.add(SESSIONS[1])
        assert table.ask(Hello(1, SESSIONS[2], "own")) == starts[1] != starts[0]
        assert table.ask(Propose(SESSIONS[1], 1, 1, b"\0\0", 1)).rule == "seat"


def test_a_session_cannot_be_used_with_another_key():
    with journal_for() as journal:
        table = Table(journal, claims=["key a", "key b"])
        assert isinstance(table.ask(Hello(1, SESSIONS[0], "own"), "key a"), Start)
        assert table.ask(Hello(1, SESSIONS[0], "own"), "key b").rule == "seat"
        assert table.ask(Propose(SESSIONS[0], 1, 1, b"\0\0", 1), "key b").rule == "seat"
