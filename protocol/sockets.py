"""Socket set-up and addresses, the same at both ends."""

import re

import zmq

from protocol.errors import InputError
from protocol.limits import MAX_FRAME

Socket = zmq.Socket[bytes]


def open_socket(context: zmq.Context[Socket], kind: int) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.maxmsgsize = MAX_FRAME
    # A well-behaved peer has one request open, so short queues cost it nothing and bound a flood.
    socket.sndhwm = socket.rcvhwm = 16
    # A connection cut by a partition would wait out TCP's long back-off, so the kernel is told to
    # drop it. ZeroMQ's own heartbeats must stay off: while a receive queue is full, libzmq reads no
    # answers to them either, and when they then time out it aborts the process.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 2
    socket.tcp_keepalive_cnt = 4
    socket.tcp_maxrt = 10_000
    socket.connect_timeout = 5_000
    return socket


def split_endpoint(endpoint: str) -> tuple[str, str] | None:
    """The host and port of a TCP endpoint; None for an ipc one."""
    if re.fullmatch(r"ipc://.+", endpoint):
        if len(endpoint.encode()) - len("ipc://") > zmq.IPC_PATH_MAX_LEN:
            raise InputError(f"{endpoint}: an ipc path has at most {zmq.IPC_PATH_MAX_LEN} bytes")
        return None
    match = re.fullmatch(r"tcp://(?:\[([^\]]+)\]|([^:/\s]+)):(\d{1,5}|\*)", endpoint)
    if not match or (match[3] != "*" and int(match[3]) > 65_535):
        raise InputError(f"{endpoint!r} is not tcp://HOST:PORT, tcp://[IPV6]:PORT or ipc://PATH")
    return match[1] or match[2], match[3]


def tcp_endpoint(host: str, port: str) -> str:
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


def allow_open_files(count: int, purpose: str) -> None:
    """Raise this process's limit. An ipc listener that reaches it aborts inside libzmq."""
    try:
        import resource
    except ImportError:  # Windows, which has no such limit
        return
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or count <= soft:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))
    except (ValueError, OSError):
        raise InputError(
            f"{purpose} takes {count:,} open files, and this process may have {soft:,}: raise the"
            f" limit with `ulimit -n {count}`, or ask an administrator to"
        ) from None
