"""A run as real processes: one server, and one for each slot."""

import logging
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection

import zmq

from agent_client.runtime.exits import WHILE_CLOSING
from agent_client.runtime.notes import read_notes
from bandit_market.launch.children import Child, Children, delegate
from bandit_market.launch.job import Job, Played
from market_server.play.run import who
from market_server.results.result import Result
from market_server.serving.loop import stop_signals
from protocol.errors import RunError

log = logging.getLogger(__name__)

EXIT_SECONDS_AFTER_FAILURE = 5.0
_WATCH_SECONDS, _GLANCE_SECONDS, _NOTICE_SECONDS = 0.05, 0.01, 3.0


class Killed(RunError):
    """An agent was killed by a signal, and may not be replaced again."""


@contextmanager
def launch(job: Job, progress: Callable[[float], None]) -> Iterator[Played]:
    """Play the job, and yield its results before waiting for the agents to exit.

    SIGINT or SIGTERM makes it yield the result so far.
    """
    children = Children(len(job.specs) + 1, background=job.is_replay, replay=job.is_replay)
    with children, stop_signals() as stop:
        team, server = AgentProcesses(job, children), None
        path = children.folder / "socket"
        too_long = len(bytes(path)) > zmq.IPC_PATH_MAX_LEN
        endpoint = "tcp://127.0.0.1:*" if job.execution.tcp or too_long else f"ipc://{path}"
        module, orders = "bandit_market.launch.server_process", (job, endpoint, team.claims)
        try:
            with delegate(children, module, orders, "the server") as (server, reports):
                played = _supervise(server, reports, team, progress, stop.is_set)
            yield played.with_notices(team.warnings())
        except BaseException:
            if server and not stop.is_set():
                server.process.terminate()  # if it still plays, it now says `end`
            team.see_off(False, EXIT_SECONDS_AFTER_FAILURE, lambda: False)
            raise
        stop.clear()  # the next Ctrl-C ends only the wait
        team.see_off(played.finished, job.execution.timeout, stop.is_set)


class AgentProcesses:
    """The agents' processes. A claim is a random word that opens a slot without naming it."""

    def __init__(self, job: Job, children: Children) -> None:
        self._job = job
        self._children = children
        self._who = partial(who, job.header)
        self._restarts_left = [job.execution.restarts] * len(job.specs)
        self._members: dict[int, Child] = {}
        self._endpoint = ""
        rounds = job.header.settings.rounds
        self._commands = {spec: spec.command(children.folder, rounds) for spec in set(job.specs)}
        self._notes = [children.folder / f"{secrets.token_hex(8)}.notes" for _ in job.specs]
        self.claims = [secrets.token_hex(16) for _ in job.specs]

    def start(self, endpoint: str) -> None:
        self._endpoint = endpoint
        slots = list(range(len(self.claims)))
        secrets.SystemRandom().shuffle(slots)  # or process ids would give the slots away
        for slot in slots:
            self._start(slot)

    def warnings(self) -> list[str]:
        """Those that Python gave in the agents' processes."""
        return [text for file in self._notes for text in read_notes(file, "warning")]

    @property
    def has_own_policy_on_lanes(self) -> bool:
        return any(s.traits and s.traits.lanes and not s.is_built_in for s in self._job.specs)

    def failed_trial(self, batch: range) -> int | None:
        """The number of the trial in which a policy failed, if its agent said which."""
        lanes = [lane for file in self._notes for lane in read_notes(file, "lane")]
        if not lanes and len(batch) > 1:
            return None
        return self._job.header.trial_id(batch[min(lanes, default=0)]) + 1

    def failure(self) -> RunError | None:
        """Replace agents that were killed. One that exits by itself would only do so again."""
        for slot, child in self._members.items():
            if (code := child.process.poll()) is None:
                continue
            name = self._who(slot)
            if code >= 0 or not self._restarts_left[slot]:
                del self._members[slot]
                kind = RunError if code >= 0 else Killed
                return kind(f"{name} {child.exit_report()}")
            log.warning("%s was killed by signal %d; restarting it", name, -code)
            self._restarts_left[slot] -= 1
            self._start(slot)
        return None

    def see_off(self, finished: bool, seconds: float, give_up: Callable[[], bool]) -> None:
        """Let the agents save and exit, and tell of those that fail to."""
        if self._job.is_replay:
            return
        specs = self._job.specs
        # A built-in policy saves nothing, so nobody need wait for it.
        leaving = {
            slot: child
            for slot, child in sorted(self._members.items())
            if not specs[slot].is_built_in
        }
        for slot, child in leaving.items():
            if not finished and not specs[slot].is_command:
                child.process.terminate()  # it may be too deep in thought to hear `end`
        with suppress(KeyboardInterrupt):
            self._wait(leaving, seconds, give_up)
        if late := self._running(leaving):
            log.warning("ended %s before the exit, so what was being saved may be lost", late)
        failed = [
            f"{self._who(slot)} {child.exit_report()}"
            for slot, child in leaving.items()
            if child.process.poll() and (finished or WHILE_CLOSING in child.last_output())
        ]
        if len(failed) > 1:
            log.warning("after the run, %s\n%d agents failed in all", failed[0], len(failed))
        elif failed:
            log.warning("after the run, %s", failed[0])

    def _wait(self, leaving: dict[int, Child], seconds: float, give_up: Callable[[], bool]) -> None:
        waited, told = 0.0, False
        while (names := self._running(leaving)) and waited < seconds and not give_up():
            if waited >= _NOTICE_SECONDS and not told:
                log.warning("waiting up to %g s for %s to exit; Ctrl-C ends that", seconds, names)
                told = True
            before = time.monotonic()
            time.sleep(_GLANCE_SECONDS)
            waited += min(time.monotonic() - before, 1)  # a pause is no agent's fault

    def _running(self, members: dict[int, Child]) -> str:
        slots = [slot for slot, child in members.items() if child.process.poll() is None]
        return self._who(*slots) if slots else ""

    def _start(self, slot: int) -> None:
        spec = self._job.specs[slot]
        command = list(self._commands[spec])
        if not spec.is_command:
            # The launcher watches the server, so its agents need never give up on it.
            command += ["--patience", "inf", "--notes", str(self._notes[slot])]
            if not self._job.header.holds:
                command.append("--no-holds")
        environment = {"MARKET_ENDPOINT": self._endpoint, "MARKET_CLAIM": self.claims[slot]}
        self._members[slot] = self._children.start(command, environment)


def _supervise(
    server: Child,
    reports: Connection,
    team: AgentProcesses,
    progress: Callable[[float], None],
    interrupted: Callable[[], bool],
) -> Played:
    failure: RunError | None = None
    results: list[Result] = []
    serving = stopping = False
    while True:
        if reports.poll(_WATCH_SECONDS):
            match report := reports.recv():
                case str():
                    team.start(report)
                    serving = True
                case float():
                    progress(report)
                case Result():
                    results.append(report)
                case Played():
                    if failure and not report.finished:
                        if not isinstance(failure, Killed):
                            failure.trial = team.failed_trial(report.batch)
                            if failure.trial is None and team.has_own_policy_on_lanes:
                                log.info("with --in-process, the error below also names its trial")
                        raise failure
                    return replace(report, results=results)
                case _:
                    raise report
        failure = failure or team.failure()
        if not serving and interrupted():
            raise KeyboardInterrupt
        # SIGTERM has the server save its journal and report.
        if not stopping and (failure or interrupted()):
            server.process.terminate()
            stopping = True
