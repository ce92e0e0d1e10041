"""How many leaky policies `check` fails, and whether it passes every sound one.

    python -m benchmarks.leaks [--seeds 10] [--processes]

Starting processes is most of a check's cost. So by default the same examination talks to clients
in this process, each with its own copy of the policy's file, and a leaky policy meets only
the comparisons of lanes.
"""

import ast
import sys
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import click

from agent_client.runtime.client import Client
from agent_client.runtime.loader import BUILT_IN, load_policy
from bandit_market.compliance.checks import ROUNDS, TIMEOUT_SECONDS, check
from bandit_market.compliance.examination import Examination
from bandit_market.compliance.line import Line
from bandit_market.compliance.report import Report
from bandit_market.compliance.rules import AGENT_RULES
from bandit_market.compliance.scenes import AGENTS, PLAIN
from protocol.codec import decode_reply, encode
from protocol.errors import RunError
from protocol.messages import Bye

POLICIES = Path(__file__).parents[1] / "tests/bandit_market/compliance/policies"


class MemoryLine:
    def __init__(self, spec: str, rounds: int, claim: str) -> None:
        self._client = Client(load_policy(spec).told(rounds), claim=claim)
        self._sent = deque([encode(self._client.request)])
        self._failure: RunError | None = None

    def receive(self, milliseconds: int) -> list[bytes] | None:
        return [self._sent.popleft()] if self._sent else None

    def heed(self) -> None:
        """It has only one connection."""

    def send(self, data: bytes) -> None:
        try:
            if self._client.receive(decode_reply(data)):
                self._sent.append(encode(self._client.request))
        except RunError as error:
            self._failure = error

    def status(self) -> int | None:
        return 1 if self._failure else 0 if isinstance(self._client.request, Bye) else None

    def exit_report(self) -> str:
        return f"raised: {self._failure}"


@contextmanager
def _memory_lines(spec: str, rounds: int, claims: list[str]) -> Iterator[list[Line]]:
    yield [MemoryLine(spec, rounds, claim) for claim in claims]


class LeakHunt(Examination):
    """Only the comparisons of lanes, the cheapest first. The whole check makes each of them."""

    def hunt(self) -> Report:
        with self._lines:
            self._report.feedback = self._hire(AGENTS, None)
            self._size_up(self._play(PLAIN, PLAIN.trials, AGENTS))
            for scene in sorted(self._further_scenes(), key=lambda scene: scene.seat is None):
                if violation := self._visit(scene):
                    break
            else:
                self._recast(AGENTS)
                violation = self._regroup(self._play(PLAIN, PLAIN.trials, self._report.rounds))
        self._report.settle(*AGENT_RULES, violation=violation)
        return self._report


def _examination(spec: str, seed: int, rounds: int) -> LeakHunt:
    report = Report(spec, rounds, dict.fromkeys(AGENT_RULES, "untested"))
    connect = partial(_memory_lines, spec, rounds)
    return LeakHunt(connect, load_policy(spec), report, seed, TIMEOUT_SECONDS)


def check_in_memory(spec: str, *, seed: int = 0, rounds: int = ROUNDS) -> Report:
    return _examination(spec, seed, rounds).run(stall=0)


def hunt_in_memory(spec: str, *, seed: int = 0, rounds: int = ROUNDS) -> Report:
    return _examination(spec, seed, rounds).hunt()


def policies_in(pattern: str) -> dict[str, str]:
    """The public functions of these files, by name."""
    return {
        node.name: f"{file}:{node.name}"
        for file in sorted(POLICIES.glob(pattern))
        for node in ast.parse(file.read_text()).body
        if isinstance(node, ast.FunctionDef) and not node.name.startswith("_")
    }


def verdict_of(report: Report) -> str:
    """A policy that merely crashes has not been shown to leak."""
    if report.passed:
        return "passed"
    return "leaks" if report.violations.keys() <= {"independence", "replay"} else "broke"


@click.command(help=__doc__)
@click.option("--seeds", default=10, help="Check each policy at this many seeds.")
@click.option("--processes", is_flag=True, help="Through `check` itself, with real processes.")
@click.argument("only", nargs=-1, metavar="[SET]...")
def main(seeds: int, processes: bool, only: tuple[str, ...]) -> None:
    sets = {
        "leaky": ("leaks", policies_in("leaky_*.py")),
        "unseen": ("leaks", policies_in("unseen_*.py")),
        "sound": ("passed", policies_in("sound.py")),
        "built-in": ("passed", {name: name for name in BUILT_IN}),
    }
    if unknown := set(only) - sets.keys():
        raise click.UsageError(f"the sets are {', '.join(sets)}; not {unknown.pop()}")
    wrong = 0
    for title in only or sets:
        due, policies = sets[title]
        in_memory = hunt_in_memory if due == "leaks" else check_in_memory
        examine = check if processes else in_memory
        total = Counter[str]()
        for name, spec in policies.items():
            verdicts = Counter(verdict_of(examine(spec, seed=seed)) for seed in range(seeds))
            if verdicts[due] < seeds:
                print(f"  {name}: {dict(verdicts)}", flush=True)
            total += verdicts
        print(f"{title}: {len(policies)} policies, {total[due]} of {total.total()} checks right")
        wrong += total.total() - total[due]
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
