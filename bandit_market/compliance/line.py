"""The line to one copy of the agent: its process, and a socket that nothing else speaks to."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Protocol

import zmq

from bandit_market.launch.children import Children
from bandit_market.launch.policy_spec import PolicySpec
from protocol.sockets import Socket, open_socket


class Line(Protocol):
    def receive(self, milliseconds: int) -> list[bytes] | None:
        """The frames of the next message, if one comes in that time."""

    def heed(self) -> None:
        """From now on, send to the connection that the last message came by."""

    def send(self, data: bytes) -> None: ...

    def status(self) -> int | None:
        """How the agent exited, or None while it runs."""

    def exit_report(self) -> str: ...


class ProcessLine:
    def __init__(self, command: list[str], claim: str, children: Children, socket: Socket) -> None:
        self._socket = socket
        self._sender = self._peer = b""
        socket.bind("tcp://127.0.0.1:*")
        endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._child = children.start(command, {"MARKET_ENDPOINT": endpoint, "MARKET_CLAIM": claim})

    def receive(self, milliseconds: int) -> list[bytes] | None:
        if not self._socket.poll(milliseconds):
            return None
        self._sender, *frames = self._socket.recv_multipart()
        return frames

    def heed(self) -> None:
        self._peer = self._sender

    def send(self, data: bytes) -> None:
        with suppress(zmq.Again):
            self._socket.send_multipart([self._peer, data], zmq.NOBLOCK)

    def status(self) -> int | None:
        return self._child.process.poll()

    def exit_report(self) -> str:
        return self._child.exit_report()


@contextmanager
def process_lines(spec: PolicySpec, rounds: int, claims: list[str]) -> Iterator[list[Line]]:
    """A fresh process for each claim."""
    with zmq.Context() as context, ExitStack() as stack, Children() as children:
        sockets = [stack.enter_context(open_socket(context, zmq.ROUTER)) for _ in claims]
        command = spec.command(children.folder, rounds)
        pairs = zip(claims, sockets, strict=True)
        yield [ProcessLine(command, claim, children, socket) for claim, socket in pairs]


# Gives a fresh copy of the agent for each claim.
Connect = Callable[[list[str]], AbstractContextManager[list[Line]]]
