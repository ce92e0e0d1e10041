"""A run as real processes: one server, and one for each agent."""

from collections.abc import Callable
from multiprocessing.connection import Connection

import zmq

from bandit_market.launch.children import Child, Children, delegate
from bandit_market.launch.job import Job
from bandit_market.launch.team import Killed as Killed
from bandit_market.launch.team import Team
from market_server.results.result import Result
from market_server.serving.signals import stop_signals

RESTARTS = 3
EXIT_SECONDS_AFTER_FAILURE = 5.0
_WATCH_SECONDS = 0.05


def launch(job: Job, progress: Callable[[float], None], *, tcp: bool) -> list[Result]:
    """Play the job. SIGINT or SIGTERM makes it return the result so far."""
    with Children() as children, stop_signals() as stop:
        team, server = Team(job, children), None
        path = children.folder / "socket"
        too_long = len(bytes(path)) > zmq.IPC_PATH_MAX_LEN
        endpoint = "tcp://127.0.0.1:*" if tcp or too_long else f"ipc://{path}"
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
        team.see_off(results[0].finished, job.timeout, stop.is_set)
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
