"""The rules that the kit tests, by their ids in docs/protocol.md."""

from dataclasses import dataclass

AGENT_RULES = {
    "encoding": "each message is one well-formed msgpack map",
    "version": "it speaks this version of the protocol",
    "handshake": "it says hello first, and again after rejoin",
    "feedback": "it asks for a level that the run gives",
    "seat": "it passes on MARKET_CLAIM",
    "needs": "what it needs of a market has a known name",
    "sequence": "one request at a time; stale replies are ignored",
    "round": "it proposes for the round that is due",
    "lanes": "it proposes for every lane",
    "arms": "it proposes to arms that exist",
    "hold": "its holds are in range",
    "records": "what it records is well-formed",
    "timeout": "it answers in time",
    "exit": "it exits when told",
    "replay": "the same seeds and outcomes give the same play",
    "independence": "no lane's play depends on another lane",
}
SUBPROTOCOL_RULES = {
    "index-estimation": "the first arm until matched, then the second",
    "deletion": "it never proposes to a deleted arm",
    "communication": "a sweep in its own block, else its favourite",
    "exploration": "it takes its turn at each arm, so nobody collides",
    "walk": "it moves on when blocked, and only then",
}
RULES = AGENT_RULES | SUBPROTOCOL_RULES


def place_of(rule: str) -> str:
    section = "agent" if rule in AGENT_RULES else "sub-protocols"
    return f"docs/protocol.md#rules-for-the-{section}"


@dataclass
class Violation(Exception):
    """The first thing that an agent did against a rule."""

    rule: str
    detail: str
    agent: str
    round: int | None = None  # None before the first `start`
    message: str | None = None  # None when the fault is silence

    def __str__(self) -> str:
        when = "" if self.round is None else f", round {self.round}"
        return f"agent {self.agent}{when}: {self.detail}"
