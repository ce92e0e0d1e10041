"""The check itself: which batches are played, and what each of them settles."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import zmq

from bandit_market.compliance.audit import first_departure
from bandit_market.compliance.comparison import lane_difference, replay_difference
from bandit_market.compliance.referee import AGENTS, ARMS, NAMES, Record, Referee, Trial
from bandit_market.compliance.report import Report
from bandit_market.compliance.rules import AGENT_RULES, Violation
from bandit_market.compliance.schedule import RULES_OF, Schedule
from bandit_market.compliance.subject import Subject
from bandit_market.launch.children import Children
from bandit_market.launch.lineup import COMMAND, Entrant, agent_command, anchored
from protocol.errors import InputError
from protocol.messages import End, Feedback
from protocol.sockets import open_socket

ROUNDS, MAX_ROUNDS = 200, 1_000_000
TIMEOUT_SECONDS = 30.0

Agent = str | Sequence[str | Path]

_TRIALS = (Trial(0, 0), Trial(1, 1), Trial(2, 2), Trial(3, 3))
# Between them, these keep each of the trials above once.
_VARIATIONS = {
    "other lanes' outcomes changed": (Trial(0, 4), Trial(1, 1), Trial(2, 5), Trial(3, 3)),
    "the lanes' order and number changed": (Trial(2, 2), Trial(6, 6), Trial(0, 0)),
}
_ROUNDS_AFTER_REJOIN = 20


def check(
    agent: Agent,
    *,
    follows: str | None = None,
    rounds: int = ROUNDS,
    seed: int = 0,
    timeout: float = TIMEOUT_SECONDS,
) -> Report:
    """Test a policy, or a command given as a list, against the rules of docs/protocol.md.

    With `follows`, also audit it against that policy's sub-protocols. A broken rule is in the
    report; only unusable arguments raise, with InputError.
    """
    if not (1 <= rounds <= MAX_ROUNDS and seed >= 0 and timeout > 0):
        raise InputError(
            f"rounds must be from 1 to {MAX_ROUNDS:,}, the seed from 0, and the time-out above 0"
        )
    spec = agent if isinstance(agent, str) else COMMAND + shlex.join(map(str, agent))
    command = agent_command(anchored(spec))
    Entrant(spec).load()  # a policy that does not load is bad input, not a broken rule
    schedule = Schedule.parse(follows) if follows else None
    rules = (*AGENT_RULES, *(RULES_OF[schedule.name] if schedule else ()))
    report = Report(spec, rounds, dict.fromkeys(rules, "untested"))
    try:
        with _team(command, "own" if schedule else None, seed, timeout) as referee:
            report.feedback = referee.level
            report.settle("version", "feedback", "seat")
            first = referee.play(_TRIALS, rounds, stall=True)
            if schedule:
                reached = {stage.rule for stage in schedule.stages(AGENTS, ARMS, rounds)}
                report.settle(*reached, violation=first_departure(schedule, first))
            rejoined = _play_after_rejoin(referee, min(rounds, _ROUNDS_AFTER_REJOIN))
            _dismiss(referee, finished=False)
        with _team(command, report.feedback, seed, timeout) as referee:
            _compare(referee, first, rejoined, report)
            report.settle(*AGENT_RULES.keys() - {"exit", "replay", "independence"})
            _dismiss(referee, finished=True)
        report.settle("exit")
    except Violation as violation:
        report.settle(violation=violation)
    return report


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


@contextmanager
def _team(
    command: list[str], level: Feedback | None, seed: int, timeout: float
) -> Iterator[Referee]:
    """Fresh copies of the agent that have said hello. Without `level`, the first one sets it."""
    with zmq.Context() as context, ExitStack() as sockets, Children() as children:
        team = []
        for name in NAMES:
            socket = sockets.enter_context(open_socket(context, zmq.ROUTER))
            team.append(Subject(name, command, children, socket, timeout))
        level = team[0].hello(level)
        for subject in team[1:]:
            subject.hello(level)
        yield Referee(team, level, seed)


def _play_after_rejoin(referee: Referee, rounds: int) -> Record:
    for subject in referee.team:
        subject.rejoin(referee.level)
    return referee.play(_TRIALS, rounds)


def _compare(referee: Referee, first: Record, rejoined: Record, report: Report) -> None:
    """The order narrows down the cause: each comparison rules out those before it."""
    rounds = len(first.messages)
    fresh = "in a new process: it uses something other than its seed, such as global randomness"
    later = "in a later batch: it keeps something from one batch to the next"
    violation = (
        replay_difference(first, referee.play(_TRIALS, rounds), fresh)
        or replay_difference(first, referee.play(_TRIALS, rounds), later)
        or replay_difference(first, rejoined, "after `rejoin`: it did not forget everything")
    )
    report.settle("replay", violation=violation)
    if violation:
        return  # play that differs by itself says nothing about lanes
    for when, trials in _VARIATIONS.items():
        if violation := lane_difference(first, _TRIALS, referee.play(trials, rounds), trials, when):
            break
    report.settle("independence", violation=violation)


def _dismiss(referee: Referee, finished: bool) -> None:
    for subject in referee.team:
        subject.answer(End(subject.seq, finished))
    for subject in referee.team:
        subject.await_exit()
