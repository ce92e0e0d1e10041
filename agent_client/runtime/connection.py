"""Moving a client's messages over ZeroMQ."""

import socket as system_socket
import sys

import zmq

from agent_client.runtime.client import Client
from agent_client.runtime.exits import closing_policy
from protocol.codec import decode_reply, encode
from protocol.errors import InputError, ProtocolError, RunError
from protocol.messages import Bye, Hello
from protocol.sockets import Socket, open_socket, split_endpoint, tcp_endpoint
from protocol.tickets import Ticket

RESEND_SECONDS = 1.0
_NOW = int(zmq.NOBLOCK)
_HANDSHAKES = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


def play(client: Client, endpoint: str, ticket: Ticket | None, patience: float) -> None:
    """Play to the end of the run, giving up after `patience` seconds without a word."""
    with closing_policy(client.close), zmq.Context() as context:
        while True:
            with Connection(context, endpoint, ticket, patience) as connection:
                if connection.converse(client):
                    break
    if not client.finished:
        raise RunError("the server stopped the run early; its own output says why")


class Connection:
    """One socket. Each session gets its own, so that it cannot meet another's late replies."""

    def __init__(
        self, context: zmq.Context[Socket], endpoint: str, ticket: Ticket | None, patience: float
    ) -> None:
        self._address = split_endpoint(endpoint)
        if self._address and {"*", "0"} & set(self._address):
            raise InputError(f"cannot connect to {endpoint}: give the server's own host and port")
        self._endpoint, self._ticket, self._patience = endpoint, ticket, patience
        self._connected = self._answered = False
        self._failed_handshakes = self._attempts = 0
        self._socket = socket = open_socket(context, zmq.DEALER)
        socket.rcvtimeo = int(1000 * min(RESEND_SECONDS, patience))
        self._monitor = socket.get_monitor_socket(_HANDSHAKES)
        if ticket:
            socket.curve_serverkey = ticket.server_key.encode()
            socket.curve_publickey = ticket.public_key.encode()
            socket.curve_secretkey = ticket.secret_key.encode()

    def __enter__(self) -> "Connection":
        try:
            self._connect(self._endpoint)
        except zmq.ZMQError as error:
            self.__exit__()
            raise InputError(f"cannot connect to {self._endpoint}: {error.strerror}") from None
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._socket.close()

    def converse(self, client: Client) -> bool:
        """Play one session. True when the run is over, False when the server wants a new one."""
        while True:
            self._exchange(client)
            if isinstance(client.request, Hello):
                return False
            if isinstance(client.request, Bye):
                self._send(encode(client.request))
                self._socket.linger = 500
                return True

    def _exchange(self, client: Client) -> None:
        """Send the client's request until it is answered."""
        request = encode(client.request)
        self._send(request)
        silence = 0.0  # counted and not timed, so that a pause of our own adds nothing
        while True:
            try:
                frame = self._socket.recv(copy=False)
            except zmq.Again:
                silence += min(RESEND_SECONDS, self._patience)
                self._check_silence(silence)
                self._send(request)
                continue
            if frame.more:
                raise ProtocolError("encoding", "the server sent more than one frame")
            self._answered = True
            if client.receive(decode_reply(frame.bytes)):
                return
            silence = 0.0

    def _send(self, data: bytes) -> None:
        try:  # noqa: SIM105 - the context manager costs more than the send
            self._socket.send(data, _NOW)
        except zmq.Again:
            pass  # the queue is full of copies of this request

    def _check_silence(self, seconds: float) -> None:
        self._check_handshakes()
        if seconds >= self._patience:
            raise RunError(f"no word from {self._endpoint} for {seconds:.0f} s: {self._cause()}")
        if self._address and not self._answered:
            self._try_next_address()

    def _try_next_address(self) -> None:
        """ZeroMQ tries only a name's first address, and the server may listen on another."""
        if len(addresses := self._resolve()) > 1 and not self._connected:
            self._socket.disconnect(self._target)
            self._attempts += 1
            self._connect(addresses[self._attempts % len(addresses)])

    def _connect(self, target: str) -> None:
        self._target = target
        self._socket.ipv6 = True
        self._socket.connect(target)

    def _check_handshakes(self) -> None:
        """Always read these events: left to pile up, they would block the socket."""
        while self._monitor.poll(0):
            # Read by hand, since pyzmq's reader imports asyncio: a fifth of an agent's start-up.
            event = int.from_bytes(self._monitor.recv_multipart()[0][:2], sys.byteorder)
            self._connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            if self._connected or self._answered:
                continue
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise RunError(f"{self._endpoint} refused the ticket: it opens no slot there")
            self._failed_handshakes += 1
            # A server that is just stopping also breaks off a handshake, but only once.
            if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL or self._failed_handshakes >= 3:
                cause = "the ticket is for another server" if self._ticket else "it needs a ticket"
                raise RunError(
                    f"{self._endpoint} broke off the handshake: {cause}, or it is no market server"
                )

    def _cause(self) -> str:
        if self._answered:
            return "the server has stopped, or the link to it is cut"
        if self._connected:
            return "something listens there, but it is stuck or is no market server"
        if self._address is None:
            return "no server is listening at that path"
        if not self._resolve():
            return f"the name {self._address[0]} does not resolve"
        return "the server is not running, listens on another address, or is behind a firewall"

    def _resolve(self) -> list[str]:
        assert self._address
        host, port = self._address
        try:
            found = system_socket.getaddrinfo(host, None, type=system_socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            return []
        return [tcp_endpoint(str(address[0]), port) for *_, address in found]
