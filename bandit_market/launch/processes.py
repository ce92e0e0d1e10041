"""A run as real processes: one server, and one for each agent."""

import logging
import secrets
from collections.abc import Callable
from multiprocessing.connection import Connection

import zmq

from bandit_market.launch.children import Child, Children, delegate
from bandit_market.launch.job import Job
from bandit_market.launch.lineup import COMMAND
from market_server.results.result import Result
from market_server.serving.signals import stop_signals
from protocol.errors import RunError

log = logging.getLogger(__name__)

RESTARTS = 3
_WATCH_SECONDS = 0.05


class Killed(RunError):
    """An agent was killed by a signal, and may not be replaced again."""


def launch(job: Job, progress: Callable[[float], None], *, tcp: bool) -> list[Result]:
    """Play the job. SIGINT or SIGTERM makes it return the result so far."""
    with Children() as children, stop_signals() as stop:
        team = Team(job, children)
        path = children.folder / "socket"
        too_long = len(bytes(path)) > zmq.IPC_PATH_MAX_LEN
        endpoint = "tcp://127.0.0.1:*" if tcp or too_long else f"ipc://{path}"
        module, orders = "bandit_market.launch.server_process", (job, endpoint, team.claims)
        with delegate(children, module, orders, "the server") as (server, reports):
            return _supervise(server, reports, team, progress, stop.is_set)


class Team:
    """The agents' processes. A claim is a random word that opens a seat without naming it."""

    def __init__(self, job: Job, children: Children) -> None:
        self._job = job
        self._children = children
        self._restarts_left = [job.restarts] * len(job.lineup)
        self._members: dict[int, Child] = {}
        self._endpoint = ""
        rounds = job.header.settings.rounds
        self._commands = {e: e.command(children.folder, rounds) for e in set(job.lineup)}
        self.claims = [secrets.token_hex(16) for _ in job.lineup]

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
            name = self._job.header.market.agents[seat]
            if code >= 0 or not self._restarts_left[seat]:
                return (RunError if code >= 0 else Killed)(f"agent {name} {child.obituary()}")
            log.warning("agent %s was killed by signal %d; restarting it", name, -code)
            self._restarts_left[seat] -= 1
            self._start(seat)
        return None

    def _start(self, seat: int) -> None:
        entrant = self._job.lineup[seat]
        command = list(self._commands[entrant])
        if not entrant.spec.startswith(COMMAND):
            # The launcher watches the server, so its agents need never give up on it.
            command += ["--patience", "inf", *["--no-holds"] * (not self._job.header.holds)]
        environment = {"MARKET_ENDPOINT": self._endpoint, "MARKET_CLAIM": self.claims[seat]}
        self._members[seat] = self._children.start(command, environment)


def _supervise(
    server: Child,
    reports: Connection,
    team: Team,
    progress: Callable[[float], None],
    interrupted: Callable[[], bool],
) -> list[Result]:
    failure = None
    serving = stopping = False
    while True:
        if reports.poll(_WATCH_SECONDS):
            match report := reports.recv():
                case str():
                    team.start(report)
                    serving = True
                case float():
                    progress(report)
                case list() if report[0].finished or not failure:
                    return report
                case list():
                    assert failure
                    raise failure
                case _:
                    raise report
        failure = failure or team.failure()
        if not serving and interrupted():
            raise KeyboardInterrupt
        # SIGTERM has the server save its journal and report. Only its report tells whether an
        # agent's exit was a failure or the end of the run.
        if not stopping and (failure or interrupted()):
            server.process.terminate()
            stopping = True
