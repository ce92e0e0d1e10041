"""The server's ZeroMQ socket: where it binds, whom it lets in, and how it frames messages."""

import ipaddress
import logging
import socket as system_socket
from contextlib import ExitStack
from pathlib import Path

import zmq

from market_server.keys import Keys, issue_tickets, load_keys, new_keypair
from protocol.codec import encode
from protocol.errors import InputError
from protocol.messages import Reply
from protocol.sockets import open_socket, split_endpoint, tcp_endpoint

POLL_SECONDS = 0.1
_NOW, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)


class Listener:
    """A bound ROUTER socket. With `tickets`, only their holders get through to it."""

    def __init__(
        self,
        endpoint: str,
        seats: int,
        *,
        tickets: Path | None = None,
        insecure: bool = False,
        advertise: str | None = None,
    ) -> None:
        self.keys = load_keys(tickets, seats) if tickets else None
        with ExitStack() as stack:
            context = stack.enter_context(zmq.Context())
            self._socket = stack.enter_context(open_socket(context, zmq.ROUTER))
            self._socket.router_mandatory = True
            self._socket.rcvtimeo = int(1000 * POLL_SECONDS)
            secret = self.keys.secret_key if self.keys else new_keypair()[1]
            if tickets:
                self._authenticate(stack, secret)
            self.endpoint = self._bind(endpoint, bool(tickets) or insecure, advertise)
            if tickets and not self.keys:
                self.keys = issue_tickets(tickets, seats, self.endpoint, secret)
            self._cleanup = stack.pop_all()

    def __enter__(self) -> "Listener":
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.linger = 200
        self._cleanup.close()

    def receive(self, wait: bool = True) -> tuple[bytes, bytes | None, str | None] | None:
        """The sender, its one frame (None if it sent several) and its key; None if all is quiet."""
        try:
            peer = self._socket.recv(0 if wait else _NOW)
        except zmq.Again:
            return None
        frame = self._socket.recv(copy=False)
        key = str(frame.get("User-Id")) if self.keys else None
        if not frame.more:
            return peer, frame.bytes, key
        while self._socket.recv(copy=False).more:
            pass
        return peer, None, key

    def send(self, peer: bytes, reply: Reply) -> bool:
        """Never blocks. A reply that is dropped here is sent again when the agent asks again."""
        try:
            self._socket.send(peer, _MORE)
            self._socket.send(encode(reply), _NOW)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            return bool(error.errno == zmq.EAGAIN)
        return True

    def callback(self, domain: str, key: bytes) -> bool:
        """ZeroMQ's authenticator asks this about every client's key."""
        keys: Keys | None = self.keys
        return keys is not None and key.decode() in keys.seats.values()

    def _authenticate(self, stack: ExitStack, secret: str) -> None:
        from zmq.auth.thread import ThreadAuthenticator  # brings in asyncio, which is slow

        authenticator = ThreadAuthenticator(self._socket.context, log=logging.getLogger("zmq.auth"))
        authenticator.start()
        stack.callback(authenticator.stop)
        authenticator.configure_curve_callback("*", self)
        self._socket.curve_secretkey = secret.encode()
        self._socket.curve_server = True

    def _bind(self, endpoint: str, may_be_public: bool, advertise: str | None) -> str:
        """Bind, and return the endpoint that agents should connect to."""
        address = split_endpoint(endpoint)
        try:
            if address is None:
                _refuse_if_served(endpoint)
                self._socket.bind(endpoint)
                return endpoint
            host, port = address
            ip = _resolve(host)
            if not (ip.is_loopback or may_be_public):
                raise InputError(
                    f"{endpoint} is open to other machines: give --tickets DIR so that only your"
                    " agents can join, or --insecure"
                )
            self._socket.ipv6 = ip.version == 6 or host == "*"
            self._socket.bind(tcp_endpoint(host if host == "*" else str(ip), port))
        except zmq.ZMQError as error:
            raise InputError(f"cannot bind {endpoint}: {zmq.strerror(error.errno or 0)}") from None
        port = self._socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2]
        own_name = system_socket.gethostname() if ip.is_unspecified else host
        return tcp_endpoint(advertise.strip("[]") if advertise else own_name, port)


def _resolve(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    """ZeroMQ binds addresses, not names. Of a name's addresses, IPv4 comes first."""
    try:
        found = system_socket.getaddrinfo("0.0.0.0" if host == "*" else host, None)
    except (OSError, UnicodeError):
        raise InputError(f"cannot bind {host}: the name does not resolve") from None
    return min((ipaddress.ip_address(address[0]) for *_, address in found), key=lambda a: a.version)


def _refuse_if_served(endpoint: str) -> None:
    """ZeroMQ would silently delete whatever is at the path, be it a live server's or a file."""
    path = Path(endpoint.removeprefix("ipc://"))
    if path.exists() and not path.is_socket():
        raise InputError(f"cannot bind {endpoint}: a file of that name exists")
    with system_socket.socket(system_socket.AF_UNIX) as probe:
        if probe.connect_ex(str(path)) == 0:
            raise InputError(f"cannot bind {endpoint}: another server is listening there")
