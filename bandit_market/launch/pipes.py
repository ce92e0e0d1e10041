"""Both ends of a conversation with one of our own modules, run as a child process."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection

from bandit_market.launch.children import Child, Children
from protocol.errors import RunError


@contextmanager
def delegate(
    children: Children, module: str, orders: object, name: str
) -> Iterator[tuple[Child, Connection]]:
    """Start a module with its orders; yield it and its reports. If it dies, raise RunError."""
    command = [sys.executable, "-P", "-m", module]
    child = children.start(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert child.process.stdin and child.process.stdout
    with (
        Connection(os.dup(child.process.stdin.fileno()), readable=False) as to_child,
        Connection(os.dup(child.process.stdout.fileno()), writable=False) as reports,
    ):
        try:
            to_child.send(orders)
            yield child, reports
        except (EOFError, BrokenPipeError):
            child.process.wait()
            raise RunError(f"{name} {child.obituary()}") from None


def parent_pipes() -> tuple[Connection, Connection]:
    """In the child: its orders and its reports. What it prints goes to standard error."""
    pipes = Connection(0, writable=False), Connection(os.dup(1), readable=False)
    os.dup2(2, 1)
    return pipes
