"""How many leaky policies `check` fails, and whether it passes every sound one.

    python -m benchmarks.leaks [--seeds 10] [--processes]

Starting processes is most of a check's cost. So by default the same checker talks to clients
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
from bandit_market.compliance.agent_under_test import AgentCopy
from bandit_market.compliance.audit import Schedule
from bandit_market.compliance.checks import ROUNDS, TIMEOUT_SECONDS, Checker, check
from bandit_market.compliance.report import AGENT_RULES, CheckReport
from bandit_market.compliance.scenarios import AGENTS, PLAIN
from protocol.codec import decode_reply, encode
from protocol.errors import RunError
from protocol.messages import Bye

POLICIES = Path(__file__).parents[1] / "tests/bandit_market/compliance/policies"


class MemoryConnection:
    def __init__(self, spec: str, rounds: int, claim: str) -> None:
        self._client = Client(load_policy(spec).told(rounds), claim=claim)
        self._sent = deque([encode(self._client.request)])
        self._failure: RunError | None = None

    def receive(self, milliseconds: int) -> list[bytes] | None:
        return [self._sent.popleft()] if self._sent else None

    def reply_to_sender(self) -> None:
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
def _memory_connections(spec: str, rounds: int, claims: list[str]) -> Iterator[list[AgentCopy]]:
    yield [MemoryConnection(spec, rounds, claim) for claim in claims]


class LeakHunt(Checker):
    """Only the comparisons of lanes, the cheapest first. The whole check makes each of them."""

    def hunt(self) -> CheckReport:
        with self._connections:
            self._start_copies(PLAIN)
            self._note_habits(self._play(PLAIN, PLAIN.trials, AGENTS))
            for scenario in sorted(self._further_scenarios(), key=lambda each: each.agent is None):
                if violation := self._try(scenario):
                    break
            else:
                self._new_sessions(PLAIN)
                first = self._play(PLAIN, PLAIN.trials, self._report.rounds)
                violation = self._regroup(first) or self._try_long_run()
        self._report.settle(*AGENT_RULES, violation=violation)
        return self._report


def _checker(spec: str, seed: int, rounds: int) -> LeakHunt:
    report = CheckReport(spec, rounds, dict.fromkeys(AGENT_RULES, "untested"))
    connect = partial(_memory_connections, spec)
    return LeakHunt(connect, load_policy(spec), report, seed=seed, timeout=TIMEOUT_SECONDS)


def check_in_memory(
    spec: str, *, seed: int = 0, rounds: int = ROUNDS, follows: str | None = None
) -> CheckReport:
    return _checker(spec, seed, rounds).run(Schedule.parse(follows) if follows else None, stall=0)


def hunt_in_memory(spec: str, *, seed: int = 0, rounds: int = ROUNDS) -> CheckReport:
    return _checker(spec, seed, rounds).hunt()


def policies_in(pattern: str) -> dict[str, str]:
    """The public functions of these files, by name."""
    return {
        node.name: f"{file}:{node.name}"
        for file in sorted(POLICIES.glob(pattern))
        for node in ast.parse(file.read_text()).body
        if isinstance(node, ast.FunctionDef) and not node.name.startswith("_")
    }


def verdict_of(report: CheckReport) -> str:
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
        "late": ("leaks", policies_in("late_*.py")),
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
