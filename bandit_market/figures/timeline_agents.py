"""What a timeline says of each agent: its policy's name, its index and its stages."""

import ast
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from agent_client.runtime.loader import BUILT_IN, Spec, load_policy
from bandit_market.compliance.audit import estimated_index
from bandit_market.compliance.referee import Turn
from bandit_market.compliance.schedule import RULES_OF, Schedule, Stage
from market_server.play.header import Header
from market_server.play.journal import Joined, Journal
from market_server.play.playback import rounds_of
from market_server.play.run import UNNAMED
from market_server.results.labels import policy_label
from protocol.errors import InputError

# The sub-protocols that give an index, and by how many rounds they are shorter than N.
_INDEXING = {"estimate_index": 1, "assign_index": 0}


@dataclass(frozen=True)
class Agent:
    label: str
    index: int | None  # as it estimated it
    stages: list[Stage]


def agents_of(journal: Journal, trial: int, last: int) -> list[Agent]:
    """By seat, with the stages that begin by round `last`. The trial counts from 0."""
    header = journal.header
    agents, arms = header.market.means.shape
    named: dict[int, str] = {}
    for entry in journal:
        if isinstance(entry, Joined):
            named[entry.seat] = entry.policy
            if len(named) == agents:
                break
    specs = header.launched or [named[seat] for seat in range(agents)]
    indexing = {spec: _INDEXING.keys() & _names(spec, header) for spec in set(specs)}
    opening = list(islice(rounds_of(journal, trial), agents - 1))
    found = []
    for seat, spec in enumerate(specs):
        turns = [Turn(int(round.arms[seat]), bool(round.blocked[seat])) for round in opening]
        index = estimated_index(turns, agents, arms) if indexing[spec] else None
        length = agents - max(map(_INDEXING.__getitem__, indexing[spec])) if index else 0
        stages = [Stage("index-estimation", range(1, length + 1))] * bool(length)
        with suppress(InputError):
            stages = list(Schedule.parse(spec).stages(agents, arms, last))
        own = spec if named[seat] in ("", UNNAMED) else named[seat]
        label = (header.labels and header.labels[seat]) or policy_label(own)
        found.append(Agent(label, index, stages))
    return found


def _names(text: str, header: Header) -> set[str]:
    """What a policy's code names. A user's code is only read: a figure must not run it.

    Proposals alone do not show index estimation. A policy that tries its arms in turn opens alike.
    """
    if pickled := header.functions.get(text):
        return {name for name in _INDEXING if name.encode() in pickled}
    with suppress(InputError, OSError, SyntaxError, ValueError):
        spec = Spec.parse(text)
        if spec.file and header.launched:
            return set(_reached(ast.parse(spec.file.read_bytes()), spec.name))
        if not spec.file and spec.name in BUILT_IN:
            imported = set(load_policy(spec.name).function.__globals__)
            return {"estimate_index"} if spec.name in RULES_OF else imported
    return set()


def _reached(module: ast.Module, start: str) -> Iterator[str]:
    """The names in one definition, and in the others of its file that it names."""
    unread = {n.name: n for n in module.body if isinstance(n, ast.FunctionDef | ast.ClassDef)}
    names = [start]
    while names:
        yield (name := names.pop())
        for node in ast.walk(unread.pop(name)) if name in unread else ():
            if isinstance(node, ast.Name | ast.Attribute):
                names.append(node.id if isinstance(node, ast.Name) else node.attr)
