"""Child processes that cannot outlive their parent, and the pipes to those that are ours."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from protocol.errors import RunError

# The keeper leads the children's process group. Its input closes when the parent dies, however
# that happens, and it then clears the scratch folder and kills the group.
_KEEPER = 'trap "" INT TERM HUP; read _; rm -rf "$0"; kill -KILL 0'
_TAIL_BYTES, _TAIL_LINES = 4_000, 12


class Child:
    """A process whose output is kept, for when it fails."""

    def __init__(self, command: list[str], **options: Any) -> None:
        self._output = tempfile.TemporaryFile()  # noqa: SIM115 - closed by `close`
        options.setdefault("stdin", subprocess.DEVNULL)
        options.setdefault("stdout", self._output)
        self.process = subprocess.Popen(command, stderr=self._output, **options)

    def last_output(self) -> str:
        descriptor = self._output.fileno()
        start = max(0, os.fstat(descriptor).st_size - _TAIL_BYTES)
        text = os.pread(descriptor, _TAIL_BYTES, start).decode(errors="replace")
        return "\n".join(text.splitlines()[-_TAIL_LINES:])

    def obituary(self) -> str:
        code = self.process.returncode
        how = f"exited with status {code}" if code >= 0 else f"was killed by signal {-code}"
        output = self.last_output().replace("\n", "\n  ")
        return f"{how}; its last output:\n  {output}" if output else f"{how}, with no output"

    def close(self) -> None:
        self.process.kill()
        with suppress(BrokenPipeError), self.process, self._output:
            pass


class Children:
    """Owns a private scratch folder, and every process started through it."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="bandit-market-"))
        self._started: list[Child] = []
        self._keeper = subprocess.Popen(
            ["/bin/sh", "-c", _KEEPER, str(self.folder)], stdin=subprocess.PIPE, process_group=0
        )

    def start(
        self, command: list[str], environment: Mapping[str, str] | None = None, **options: Any
    ) -> Child:
        """Start a fresh program, never a fork that would keep this process's memory."""
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("MARKET_")}
        # Their arrays are small, so a BLAS thread pool would only cost memory and start-up time.
        lean = {"OPENBLAS_NUM_THREADS": "1", "PYTHONUNBUFFERED": "1"}
        env = inherited | lean | dict(environment or {})
        self._started.append(Child(command, env=env, process_group=self._keeper.pid, **options))
        return self._started[-1]

    def __enter__(self) -> "Children":
        return self

    def __exit__(self, *_: object) -> None:
        with self._keeper, suppress(ProcessLookupError, PermissionError):
            os.killpg(self._keeper.pid, signal.SIGKILL)
        for child in self._started:
            child.close()
        shutil.rmtree(self.folder, ignore_errors=True)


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
