"""A run as real processes: one server, and one for each agent."""

import logging
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection

import zmq

from agent_client.runtime.exits import WHILE_CLOSING
from agent_client.runtime.loader import BUILT_IN, Spec
from bandit_market.launch.children import Child, Children, delegate
from bandit_market.launch.job import Job
from bandit_market.launch.policy_spec import COMMAND, PolicySpec
from market_server.results.result import Result
from market_server.serving.loop import stop_signals
from protocol.errors import RunError

log = logging.getLogger(__name__)

EXIT_SECONDS_AFTER_FAILURE = 5.0
_WATCH_SECONDS = 0.05


_GLANCE_SECONDS, _NOTICE_SECONDS = 0.01, 3.0


class Killed(RunError):
    """An agent was killed by a signal, and may not be replaced again."""


class Team:
    """A claim is a random word that opens a seat without naming it."""

    def __init__(self, job: Job, children: Children) -> None:
        self._job = job
        self._children = children
        self._names = job.header.market.agents
        self._restarts_left = [job.execution.restarts] * len(job.specs)
        self._members: dict[int, Child] = {}
        self._endpoint = ""
        rounds = job.header.settings.rounds
        self._commands = {e: e.command(children.folder, rounds) for e in set(job.specs)}
        self.claims = [secrets.token_hex(16) for _ in job.specs]

    def start(self, endpoint: str) -> None:
        self._endpoint = endpoint
        seats = list(range(len(self.claims)))
        secrets.SystemRandom().shuffle(seats)  # or process ids would give the seats away
        for seat in seats:
            self._start(seat)

    def failure(self) -> RunError | None:
        """Replace agents that were killed. One that exits by itself would only do so again."""
        for seat, child in self._members.items():
            if (code := child.process.poll()) is None:
                continue
            name = self._names[seat]
            if code >= 0 or not self._restarts_left[seat]:
                del self._members[seat]
                return (RunError if code >= 0 else Killed)(f"agent {name} {child.exit_report()}")
            log.warning("agent %s was killed by signal %d; restarting it", name, -code)
            self._restarts_left[seat] -= 1
            self._start(seat)
        return None

    def see_off(self, finished: bool, seconds: float, give_up: Callable[[], bool]) -> None:
        """Let the agents save and exit, and tell of those that fail to."""
        specs = self._job.specs
        leaving = {s: c for s, c in sorted(self._members.items()) if _may_save(specs[s])}
        for seat, child in leaving.items():
            if not finished and not specs[seat].address.startswith(COMMAND):
                child.process.terminate()  # it may be too deep in thought to hear `end`
        with suppress(KeyboardInterrupt):
            self._wait(leaving, seconds, give_up)
        if late := self._running(leaving):
            log.warning("ended %s before the exit, so what was being saved may be lost", late)
        failed = [
            f"agent {self._names[seat]} {child.exit_report()}"
            for seat, child in leaving.items()
            if child.process.poll() and (finished or WHILE_CLOSING in child.last_output())
        ]
        if failed:
            others = f"\n{len(failed)} agents failed in all" * (len(failed) > 1)
            log.warning("after the run, %s%s", failed[0], others)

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
        names = [self._names[s] for s, child in members.items() if child.process.poll() is None]
        return f"agent{'s' * (len(names) > 1)} {', '.join(names)}" if names else ""

    def _start(self, seat: int) -> None:
        spec = self._job.specs[seat]
        command = list(self._commands[spec])
        if not spec.address.startswith(COMMAND):
            # The launcher watches the server, so its agents need never give up on it.
            command += ["--patience", "inf", *["--no-holds"] * (not self._job.header.holds)]
        environment = {"MARKET_ENDPOINT": self._endpoint, "MARKET_CLAIM": self.claims[seat]}
        self._members[seat] = self._children.start(command, environment)


def _may_save(spec: PolicySpec) -> bool:
    """A built-in policy saves nothing, so nobody need wait for it."""
    if spec.function or spec.address.startswith(COMMAND):
        return True
    parsed = Spec.parse(spec.address)
    return bool(parsed.file) or parsed.name not in BUILT_IN


def launch(job: Job, progress: Callable[[float], None]) -> list[Result]:
    """Play the job. SIGINT or SIGTERM makes it return the result so far."""
    with Children() as children, stop_signals() as stop:
        team, server = Team(job, children), None
        path = children.folder / "socket"
        too_long = len(bytes(path)) > zmq.IPC_PATH_MAX_LEN
        endpoint = "tcp://127.0.0.1:*" if job.execution.tcp or too_long else f"ipc://{path}"
        module, orders = "bandit_market.launch.server_process", (job, endpoint, team.claims)
        try:
            with delegate(children, module, orders, "the server") as (server, reports):
                results = _supervise(server, reports, team, job.header.runs, progress, stop.is_set)
        except BaseException:
            if server and not stop.is_set():
                server.process.terminate()  # if it still plays, it now says `end`
            team.see_off(False, EXIT_SECONDS_AFTER_FAILURE, lambda: False)
            raise
        stop.clear()  # the next Ctrl-C ends only the wait
        team.see_off(results[0].finished, job.execution.timeout, stop.is_set)
        return results


def _supervise(
    server: Child,
    reports: Connection,
    team: Team,
    runs: int,
    progress: Callable[[float], None],
    interrupted: Callable[[], bool],
) -> list[Result]:
    failure, results = None, []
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
                    if failure and not report.finished:
                        raise failure
                    results.append(report)
                    if len(results) == runs:
                        return results
                case _:
                    raise report
        failure = failure or team.failure()
        if not serving and interrupted():
            raise KeyboardInterrupt
        # SIGTERM has the server save its journal and report.
        if not stopping and (failure or interrupted()):
            server.process.terminate()
            stopping = True
