"""The server's ZeroMQ socket: where it binds, whom it lets in, and how it frames messages."""

import logging
import re
import socket as system_socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path

import zmq

from market_server.files.values import as_path
from market_server.serving.keys import Keys, issue_tickets, load_keys, new_keypair
from protocol.codec import decode_request, encode
from protocol.errors import InputError, ProtocolError
from protocol.messages import Bye, Reply, Wait
from protocol.sockets import Socket, allow_open_files, open_socket, split_endpoint, tcp_endpoint

log = logging.getLogger(__name__)

POLL_SECONDS = 0.1
_NOW, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)

# The sender, its one frame (None if it sent several), and its key.
Received = tuple[bytes, bytes | None, str | None]


class Listener:
    """A bound ROUTER socket. With `tickets`, only their holders get through to it."""

    def __init__(
        self,
        endpoint: str,
        slots: int,
        *,
        tickets: Path | None = None,
        insecure: bool = False,
        advertise: str | None = None,
    ) -> None:
        # Twice the slots, since a replaced agent's connection may linger.
        allow_open_files(2 * slots + 64, f"serving {slots:,} agents")
        self.keys = load_keys(tickets, slots) if tickets else None
        self._put_off: list[Received] = []
        with ExitStack() as stack:
            context = stack.enter_context(zmq.Context())
            self._socket = stack.enter_context(open_socket(context, zmq.ROUTER))
            self._socket.router_mandatory = True
            self._socket.rcvtimeo = int(1000 * POLL_SECONDS)
            secret = self.keys.secret_key if self.keys else new_keypair()[1]
            if tickets:
                self._authenticate(stack, secret)
            self.endpoint = bind(self._socket, endpoint, bool(tickets) or insecure, advertise)
            if tickets and not self.keys:
                self.keys = issue_tickets(tickets, slots, self.endpoint, secret)
            self._cleanup = stack.pop_all()

    def __enter__(self) -> "Listener":
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.linger = 200
        self._cleanup.close()

    def receive(self, wait: bool = True) -> Received | None:
        """The next message; None if all is quiet."""
        if self._put_off:
            return self._put_off.pop()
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

    @contextmanager
    def stalling(self) -> Iterator[None]:
        """Answer `wait` during slow work, or agents would take the server for dead.

        A thread has the socket meanwhile. Each peer's latest message is received again afterwards.
        """
        done, latest = threading.Event(), dict[bytes, Received]()

        def stall() -> None:
            while not done.is_set():
                if message := self.receive():
                    peer, data, _ = latest[message[0]] = message
                    with suppress(ProtocolError):
                        if not isinstance(request := decode_request(data or b""), Bye):
                            self.send(peer, Wait(getattr(request, "seq", 0)))

        thread = threading.Timer(POLL_SECONDS, stall)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.cancel()
            thread.join()
            self._put_off += reversed(latest.values())

    def callback(self, domain: str, key: bytes) -> bool:
        """ZeroMQ's authenticator asks this about every client's key."""
        keys: Keys | None = self.keys
        return keys is not None and key.decode() in keys.slots.values()

    def _authenticate(self, stack: ExitStack, secret: str) -> None:
        from zmq.auth.thread import ThreadAuthenticator  # brings in asyncio, which is slow

        authenticator = ThreadAuthenticator(self._socket.context, log=logging.getLogger("zmq.auth"))
        authenticator.start()
        stack.callback(authenticator.stop)
        authenticator.configure_curve_callback("*", self)
        self._socket.curve_secretkey = secret.encode()
        self._socket.curve_server = True


def bind(socket: Socket, endpoint: str, may_be_public: bool, advertise: str | None) -> str:
    """Bind, and return the endpoint that agents should connect to."""
    try:
        if address := split_endpoint(endpoint):
            return _bind_tcp(socket, *address, may_be_public, advertise)
        if endpoint.startswith("ipc://~"):
            endpoint = f"ipc://{as_path(endpoint.removeprefix('ipc://'))}"
        _refuse_if_taken(endpoint)
        socket.bind(endpoint)
    except zmq.ZMQError as error:
        raise InputError(f"cannot bind {endpoint}: {zmq.strerror(error.errno or 0)}") from None
    return endpoint


def _bind_tcp(
    socket: Socket, host: str, port: str, may_be_public: bool, advertise: str | None
) -> str:
    ip = _resolve(host)
    if not (ip.is_loopback or may_be_public):
        raise InputError(
            f"{tcp_endpoint(host, port)} is open to other machines: give --tickets DIR so that"
            " only your agents can join, or --insecure"
        )
    if ip.is_loopback and host not in ("localhost", str(ip)):
        log.warning("%s is %s here, which other machines cannot reach: bind * instead", host, ip)
    own_name = system_socket.gethostname() if ip.is_unspecified else host
    name = _checked_host(advertise) if advertise else own_name
    socket.ipv6 = ip.version == 6 or host == "*"
    socket.bind(tcp_endpoint(host if host == "*" else str(ip), port))
    return tcp_endpoint(name, socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])


def _resolve(host: str) -> IPv4Address | IPv6Address:
    """ZeroMQ binds addresses, not names. Of a name's addresses, IPv4 comes first."""
    try:
        found = system_socket.getaddrinfo("0.0.0.0" if host == "*" else host, None)
    except (OSError, UnicodeError):
        raise InputError(f"cannot bind {host}: the name does not resolve") from None
    return min((ip_address(address[0]) for *_, address in found), key=lambda ip: ip.version)


def _checked_host(text: str) -> str:
    if re.fullmatch(r"[\w.-]+", text):
        return text
    try:
        return str(IPv6Address(text.strip("[]")))
    except ValueError:
        raise InputError(
            f"--advertise takes a host's name or address alone, not {text!r}"
        ) from None


def _refuse_if_taken(endpoint: str) -> None:
    """ZeroMQ would silently delete whatever is at the path, be it a live server's or a file."""
    path = Path(endpoint.removeprefix("ipc://"))
    if path.exists() and not path.is_socket():
        raise InputError(f"cannot bind {endpoint}: a file of that name exists")
    with system_socket.socket(system_socket.AF_UNIX) as probe:
        if probe.connect_ex(str(path)) == 0:
            raise InputError(f"cannot bind {endpoint}: another server is listening there")
