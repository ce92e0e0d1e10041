"""Auditing the sub-protocols of Basu et al. (2021) from proposals and blocks alone.

It shares no logic with the policies, or their mistakes would be its own.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from agent_client.runtime.loader import code_of, load_policy
from bandit_market.compliance.agent_under_test import quote
from bandit_market.compliance.referee import Transcript, Turn
from bandit_market.compliance.report import Violation
from bandit_market.compliance.scenarios import AGENTS, ARMS
from protocol.errors import InputError
from protocol.messages import PASS
from protocol.usercode.naming import Address

_DELETING = ("index-estimation", "deletion", "communication")
RULES_OF = {
    "ucb-d4": _DELETING,
    "ucb-d3": _DELETING,
    "phased-etc": ("index-estimation", "exploration", "walk"),
}


class Stage(NamedTuple):
    rule: str
    rounds: range


@dataclass(frozen=True)
class Schedule:
    """Which sub-protocol each round belongs to, from a policy's name and parameters."""

    name: str
    c0: float = 2
    c1: float = 1
    epsilon: float = 0.2
    beta: float | None = None

    @classmethod
    def parse(cls, text: str) -> "Schedule":
        spec = Address.parse(code_of(text).address)
        if spec.file or spec.name not in RULES_OF:
            names = ", ".join(RULES_OF)
            raise InputError(f"--follows takes {names}; not {text!r}", options=["follows"])
        arguments = load_policy(text).arguments
        return cls(spec.name, **{key: arguments[key] for key in arguments.keys() - {"gamma"}})

    def stages(self, agents: int, arms: int, last: int) -> Iterator[Stage]:
        """Every stage that begins by round `last`, whole."""
        first = 1
        for rule, length in self._lengths(agents, arms):
            if first > last:
                return
            if length > 0:
                yield Stage(rule, range(first, first + length))
                first += length

    def tolerated_blocks(self, length: int, arms: int) -> float:
        """How many blocks delete an arm for the rest of a learning stage of this length."""
        if self.name == "ucb-d3":
            return math.inf
        return math.ceil(round((self.beta or 1 / (2 * arms)) * length, 9))

    def _lengths(self, agents: int, arms: int) -> Iterator[tuple[str, int]]:
        yield "index-estimation", agents - 1
        for phase in count(1):
            length = math.ceil(self.c1 * self.c0**phase)
            if self.name == "phased-etc":
                exploration = max(agents, arms) * math.floor(phase**self.epsilon)
                yield "exploration", exploration
                yield "walk", length - exploration
            else:
                yield "deletion", length
                yield "communication", agents * arms


class Due(NamedTuple):
    """The arms that may be proposed to in a round, and why."""

    arms: set[int]
    reason: str


def first_departure(schedule: Schedule, record: Transcript) -> Violation | None:
    _, agents, lanes = record.blocked.shape
    found = (_departure(schedule, record, a, lane) for a in range(agents) for lane in range(lanes))
    return min(filter(None, found), key=lambda violation: violation.round or 0, default=None)


def estimated_index(turns: Sequence[Turn], agents: int, arms: int) -> int | None:
    """The index that an agent's first turns gave it, if they are those of index estimation."""
    if len(turns) < agents - 1:
        return None
    played = turns[: agents - 1]
    index = next((round for round, turn in enumerate(played, 1) if not turn.blocked), agents)
    aside = 1 if arms > 1 else PASS
    due = [0 if round <= index else aside for round in range(1, agents)]
    return index if [turn.arm for turn in played] == due else None


def _departure(schedule: Schedule, record: Transcript, copy: int, lane: int) -> Violation | None:
    turns = record.turns(copy, lane)
    auditor = Auditor(schedule)
    for rule, rounds in schedule.stages(AGENTS, ARMS, len(turns)):
        played = turns[rounds.start - 1 : rounds.stop - 1]
        for step, due in enumerate(auditor.expect(rule, played, len(rounds))):
            if (arm := played[step].arm) not in due.arms:
                did = "passed" if arm == PASS else f"proposed to arm {arm}"
                allowed = " or ".join(map(str, sorted(due.arms)))
                detail = f"in lane {lane} it {did} where {allowed} is due: {due.reason}"
                message = quote(record.messages[rounds[step] - 1][copy])
                return Violation(rule, detail, record.names[copy], rounds[step], message)
    return None


class Auditor:
    """What a faithful agent knows in one trial. Each stage yields what is due, turn by turn."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._index = AGENTS
        self._active = set(range(ARMS))
        self._favourite = 0

    def expect(self, rule: str, turns: Sequence[Turn], length: int) -> Iterator[Due]:
        match rule:
            case "index-estimation":
                return self._index_estimation(turns)
            case "deletion":
                return self._learning(turns, self._schedule.tolerated_blocks(length, ARMS))
            case "communication":
                return self._communication(turns)
            case "exploration":
                return self._exploration(turns)
            case _:
                return self._walk(turns)

    def _index_estimation(self, turns: Sequence[Turn]) -> Iterator[Due]:
        for round, turn in enumerate(turns, 1):
            if self._index < round:
                yield Due({1}, f"it was matched in round {self._index}, and must step aside")
                continue
            yield Due({0}, "it has not been matched yet")
            if not turn.blocked:
                self._index = round

    def _learning(self, turns: Sequence[Turn], tolerated: float) -> Iterator[Due]:
        blocks, matches = Counter[int](), Counter[int]()
        for turn in turns:
            kept = {arm for arm in self._active if blocks[arm] < tolerated} or self._active
            if turn.arm == PASS:
                yield Due(kept, "there are arms left to learn about")
            elif turn.arm in self._active:
                yield Due(kept, f"blocks there in this phase have reached the limit, {tolerated}")
            else:
                yield Due(kept, "that arm blocked it in the last communication")
            (blocks if turn.blocked else matches)[turn.arm] += 1
        self._favourite = min(self._active, key=lambda arm: (-matches[arm], arm))

    def _communication(self, turns: Sequence[Turn]) -> Iterator[Due]:
        self._active = set(range(ARMS))
        for step, turn in enumerate(turns):
            block, arm = divmod(step, ARMS)
            where = f"its index is {self._index}, and this is block {block + 1}"
            if block + 1 != self._index:
                yield Due({self._favourite}, f"{where}, so it must stay on its favourite")
                continue
            yield Due({arm}, f"{where}, so it must sweep every arm in order")
            if turn.blocked:
                self._active.remove(arm)

    def _exploration(self, turns: Sequence[Turn]) -> Iterator[Due]:
        for step in range(len(turns)):
            reason = f"its index is {self._index}, and this is step {step} of an exploration"
            yield Due({(step + self._index) % ARMS}, reason)

    def _walk(self, turns: Sequence[Turn]) -> Iterator[Due]:
        untried, held = set(range(ARMS)), None
        for turn in turns:
            if held is None:
                yield Due(untried, "it must try an arm that has not blocked it in this walk")
            else:
                yield Due({held}, "it must stay until it is blocked")
            untried = untried - {turn.arm}
            held = None if turn.blocked else turn.arm
