"""`check` and `assert_complies`."""

import shlex
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from bandit_market.compliance.examination import Examination
from bandit_market.compliance.line import process_lines
from bandit_market.compliance.report import Report
from bandit_market.compliance.rules import AGENT_RULES
from bandit_market.compliance.schedule import RULES_OF, Schedule
from bandit_market.launch.policy_spec import COMMAND, AnyPolicy, PolicySpec
from protocol.errors import InputError

ROUNDS, MAX_ROUNDS = 200, 1_000_000
TIMEOUT_SECONDS = 30.0

Agent = AnyPolicy | PolicySpec | Sequence[str | Path]


def check(
    agent: Agent,
    *,
    follows: str | None = None,
    rounds: int = ROUNDS,
    seed: int = 0,
    timeout: float = TIMEOUT_SECONDS,
) -> Report:
    """Test a policy, as text or code, or a command as a list, against docs/protocol.md.

    With `follows`, also audit it against that policy's sub-protocols. A broken rule is in the
    report; only unusable arguments raise, with InputError.
    """
    if not (1 <= rounds <= MAX_ROUNDS and seed >= 0 and timeout > 0):
        raise InputError(
            f"rounds must be from 1 to {MAX_ROUNDS:,}, the seed from 0, and the time-out above 0"
        )
    if isinstance(agent, Sequence) and not isinstance(agent, str):
        agent = COMMAND + shlex.join(map(str, agent))
    spec = PolicySpec.of(agent)
    policy = spec.load()  # a policy that does not load is bad input, not a broken rule
    schedule = Schedule.parse(follows) if follows else None
    rules = (*AGENT_RULES, *(RULES_OF[schedule.name] if schedule else ()))
    report = Report(str(spec), rounds, dict.fromkeys(rules, "untested"))
    connect = partial(process_lines, spec, rounds)
    return Examination(connect, policy, report, seed, timeout).run(schedule)


def assert_complies(
    agent: Agent,
    *,
    follows: str | None = None,
    rounds: int = ROUNDS,
    seed: int = 0,
    timeout: float = TIMEOUT_SECONDS,
) -> None:
    """`check` for a test suite: raises AssertionError, with the report, unless all rules pass."""
    __tracebackhide__ = True
    if not (report := check(agent, follows=follows, rounds=rounds, seed=seed, timeout=timeout)):
        raise AssertionError(str(report))
