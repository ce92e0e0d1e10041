"""A run with no sockets and no isolation, for debugging: the same two cores, joined by hand."""

import logging
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext

from agent_client.runtime.client import Client
from agent_client.runtime.exits import WHILE_CLOSING
from bandit_market.launch.job import Job, Played
from market_server.serving.loop import stop_signals
from market_server.serving.server import Server
from protocol.errors import InputError, RunError
from protocol.messages import Reply

log = logging.getLogger(__name__)


def play_in_process(job: Job, progress: Callable[[float], None]) -> Played:
    claims, clients = [str(seat) for seat in range(len(job.specs))], {}
    modules: dict[bytes, AbstractContextManager[object]] = {}
    for claim, spec in zip(claims, job.specs, strict=True):
        if (policy := spec.load()) is None:  # anew for each agent, so that they share nothing
            raise InputError("an outside command cannot play in-process")
        policy = policy.told(job.header.settings.rounds)
        clients[claim.encode()] = Client(policy, claim=claim, holds=job.header.holds)
        modules[claim.encode()] = policy.imports or nullcontext()
    replies: deque[tuple[bytes, Reply]] = deque()

    def send(peer: bytes, reply: Reply) -> bool:
        replies.append((peer, reply))
        return True

    def close(peer: bytes) -> None:
        try:
            with modules[peer]:
                clients[peer].close()
        except RunError as error:
            log.warning("agent %s: %s%s", job.header.market.agents[int(peer)], WHILE_CLOSING, error)

    with stop_signals() as stop, ExitStack() as stack:
        for peer in reversed(clients):
            stack.callback(close, peer)
        journal = stack.enter_context(job.open_journal())
        run = job.begin(journal)
        server = Server(run, send, claims)
        for peer, client in clients.items() if not run.finished else ():
            server.receive(peer, client.request)
        while not run.finished and not stop.is_set():
            if not replies:
                server.advance()
                progress(run.progress)
                journal.tick()
                continue
            peer, reply = replies.popleft()
            try:
                with modules[peer]:
                    clients[peer].receive(reply)
            except RunError as error:
                raise RunError(f"agent {run.market.agents[int(peer)]}: {error}") from error
            server.receive(peer, clients[peer].request)
        return job.conclude(run)
