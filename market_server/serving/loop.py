"""Serving a run to its end: the loop that joins the socket, the server and the clock."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from market_server.play.needs import doubt
from market_server.play.run import Run
from market_server.serving.listener import POLL_SECONDS, Listener
from market_server.serving.server import Server
from protocol.codec import decode_request
from protocol.errors import ProtocolError, RunError
from protocol.messages import Hello

log = logging.getLogger(__name__)

PAUSE_SECONDS = 1.0
REMINDER_SECONDS = 5.0
FAREWELL_SECONDS = 3.0
STUCK_SECONDS = 1.0


class Service:
    def __init__(self, run: Run, listener: Listener, claims: Sequence[str] | None = None) -> None:
        self._run = run
        self._listener = listener
        claims = list(listener.keys.slots.values()) if listener.keys else claims
        self._server = Server(run, listener.send, claims)

    def play(
        self,
        timeout: float,
        join_timeout: float | None,
        progress: Callable[[float], None],
        stop: threading.Event,
    ) -> None:
        """Serve until the run is finished, or `stop` is set."""
        run, server = self._run, self._server
        moves, moved = server.moves, time.monotonic()
        ticked = reminded = moved
        while not run.finished and not stop.is_set():
            if run.playable:
                server.advance()
            self._attend(wait=not run.playable and not run.finished)
            if (now := time.monotonic()) - ticked < POLL_SECONDS:
                continue
            if now - ticked > PAUSE_SECONDS:  # we were stopped, which is no agent's fault
                moved += now - ticked
            ticked = now
            progress(run.progress)
            run.journal.tick()
            if server.moves != moves:
                moves, moved = server.moves, now
                continue
            absent = [slot for slot in server.missing() if server.sessions[slot] is None]
            limit = join_timeout if absent else timeout
            waiting = self._waiting_for(absent)
            if limit is not None and now - moved >= limit:
                server.end()
                raise RunError(f"gave up after {limit:g} s of {waiting}")
            # Each reminder comes after twice the wait of the one before.
            if now - moved >= max(REMINDER_SECONDS, 2 * (reminded - moved)):
                log.warning(waiting)
                reminded = now
        run.journal.sync()

    def dismiss(self) -> None:
        """Tell the agents that the run is over, and stay a moment in case one did not hear."""
        self._server.end()
        deadline = time.monotonic() + FAREWELL_SECONDS
        while self._server.missing() and time.monotonic() < deadline:
            self._attend(wait=True)

    def _attend(self, wait: bool) -> None:
        if (message := self._listener.receive(wait)) is None:
            return
        peer, data, key = message
        try:
            if data is None:
                raise ProtocolError("encoding", "a message is exactly one frame")
            request = decode_request(data)
        except ProtocolError as error:
            self._server.refuse(peer, error)
            return
        if not isinstance(request, Hello):
            self._server.receive(peer, request, key)
            return
        before = list(self._server.sessions)
        self._server.receive(peer, request, key)
        for slot, session in enumerate(self._server.sessions):
            if session is not before[slot]:
                how = "rejoined" if before[slot] else "joined"
                policy = self._run.policies[slot]
                log.info("%s %s, playing %s", self._run.who(slot), how, policy)
                if reason := doubt((request.needs or "").split(","), self._run.market):
                    log.warning("%s %s", policy, reason)

    def _waiting_for(self, absent: list[int]) -> str:
        who = self._run.who(*absent or self._server.missing())
        what = "to join" if absent else f"to propose in round {self._run.engine.ledger.played + 1}"
        return f"waiting for {who} {what}"


@contextmanager
def stop_signals(is_stuck: Callable[[], bool] | None = None) -> Iterator[threading.Event]:
    """Turn SIGINT and SIGTERM into a flag, so that they never cut a round in half.

    A second signal interrupts as usual. So does the first, if a second later the code `is_stuck`.
    """
    stop = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield stop
        return

    def insist() -> None:
        if not (is_stuck and is_stuck()):
            return
        if hasattr(signal, "pthread_kill"):  # only a real signal ends a sleep
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        else:
            signal.raise_signal(signal.SIGINT)

    def notice(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()
        if is_stuck:
            timer.start()

    timer = threading.Timer(STUCK_SECONDS, insist)
    earlier = {number: signal.signal(number, notice) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        timer.cancel()
        for number, handler in earlier.items():
            signal.signal(number, handler)
