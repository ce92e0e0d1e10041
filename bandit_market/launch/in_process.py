"""A run with no sockets and no isolation, for debugging: the same two cores, joined by hand."""

from collections import deque
from collections.abc import Callable

from agent_client.runtime.client import Client
from agent_client.runtime.loader import load_policy
from bandit_market.launch.job import Job
from bandit_market.launch.lineup import COMMAND
from market_server.play.run import Run
from market_server.results.result import Result
from market_server.serving.server import Server
from market_server.serving.signals import stop_signals
from protocol.errors import InputError, RunError
from protocol.messages import Reply


def play_in_process(job: Job, progress: Callable[[float], None]) -> Result:
    if any(spec.startswith(COMMAND) for spec in job.lineup):
        raise InputError("an outside command cannot play in-process")
    claims = [str(seat) for seat in range(len(job.lineup))]
    clients = {
        claim.encode(): Client(load_policy(spec), claim=claim, holds=job.header.holds)
        for claim, spec in zip(claims, job.lineup, strict=True)
    }
    replies: deque[tuple[bytes, Reply]] = deque()

    def send(peer: bytes, reply: Reply) -> bool:
        replies.append((peer, reply))
        return True

    with stop_signals() as stop, job.open_journal() as journal:
        run = Run(journal)
        server = Server(run, send, claims)
        for peer, client in clients.items() if not run.finished else ():
            server.receive(peer, client.request)
        while not run.finished and not stop.is_set():
            if not replies:
                server.advance()
                progress(run.progress)
                continue
            peer, reply = replies.popleft()
            try:
                clients[peer].receive(reply)
            except RunError as error:
                raise RunError(f"agent {run.market.agents[int(peer)]}: {error}") from error
            server.receive(peer, clients[peer].request)
        return job.conclude(run)
