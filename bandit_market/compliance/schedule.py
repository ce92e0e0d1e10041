"""Which sub-protocol each round of the paper's policies belongs to."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from agent_client.runtime.loader import code_of, load_policy
from protocol.errors import InputError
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
    """A policy's name, and those of its parameters that show in its proposals."""

    name: str
    c0: float = 2
    c1: float = 1
    epsilon: float = 0.2
    beta: float | None = None

    @classmethod
    def parse(cls, text: str) -> "Schedule":
        spec = Address.parse(code_of(text).address)
        if spec.file or spec.name not in RULES_OF:
            raise InputError(f"an agent can follow {', '.join(RULES_OF)}; not {text!r}")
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
