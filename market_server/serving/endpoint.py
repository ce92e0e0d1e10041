"""Binding the server's socket, and the endpoint at which agents then find it."""

import logging
import re
import socket as system_socket
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path

import zmq

from market_server.files.values import as_path
from protocol.errors import InputError
from protocol.sockets import Socket, split_endpoint, tcp_endpoint

log = logging.getLogger(__name__)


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
