"""Child processes that cannot outlive their parent, and the pipes to those that are ours."""

import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from protocol.errors import InputError, RunError
from protocol.sockets import allow_open_files

# The keeper leads the children's process group. Its input closes when the parent dies, however
# that happens, and it then clears the scratch folder and kills the group.
_KEEPER = 'trap "" INT TERM HUP TSTP; read _; rm -rf "$0"; kill -KILL 0'
_TAIL_BYTES, _TAIL_LINES = 4_000, 12
_FILES_OF_A_GROUP, _OTHER_FILES = 12, 64
# Their arrays are small, so a BLAS thread pool would only cost memory and start-up time.
_LEAN = {"OPENBLAS_NUM_THREADS": "1", "PYTHONUNBUFFERED": "1"}
# Or glibc would hand each round's temporary arrays back to the kernel, and fault them in again.
_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(2**22), "MALLOC_TRIM_THRESHOLD_": str(2**24)}
_groups: set[int] = set()  # of all threads
_making_room = threading.Lock()


def can_start_children() -> bool:
    """Not on Windows, which has no process groups."""
    return hasattr(os, "killpg")


def require_children() -> None:
    if not can_start_children():
        raise InputError(
            "this system cannot start agents as processes: use WSL or Docker Compose, or play with"
            " --in-process"
        )


def runs_with_room(wanted: int) -> int:
    """As many of them as the limit on open files allows at once. InputError if that is none."""
    for runs in range(wanted, 1, -1):
        with suppress(InputError):
            _make_room(runs)
            return runs
    _make_room(1)
    return 1


def _make_room(runs: int) -> None:
    purpose = "a run" if runs == 1 else f"playing {runs} runs at once"
    allow_open_files(_OTHER_FILES + runs * _FILES_OF_A_GROUP, purpose)


@contextmanager
def pausing() -> Iterator[None]:
    """Let Ctrl-Z pause the children of every thread, which the terminal does not reach.

    Only the main thread can arrange that. In another, this does nothing.
    """
    in_main = threading.current_thread() is threading.main_thread()
    if not (in_main and can_start_children()) or signal.getsignal(signal.SIGTSTP) != signal.SIG_DFL:
        yield
        return

    def pause(*_: object) -> None:
        _signal_groups(signal.SIGTSTP)
        signal.signal(signal.SIGTSTP, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTSTP)  # which returns on `fg`
        signal.signal(signal.SIGTSTP, pause)
        _signal_groups(signal.SIGCONT)

    signal.signal(signal.SIGTSTP, pause)
    try:
        yield
    finally:
        signal.signal(signal.SIGTSTP, signal.SIG_DFL)


def _signal_groups(number: int) -> None:
    for group in _groups.copy():
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(group, number)


class Child:
    """A process whose output is kept in a file, for when it fails. The parent holds none open."""

    def __init__(self, command: list[str], output: Path, **options: Any) -> None:
        self._output = output
        with output.open("xb") as file:
            options.setdefault("stdin", subprocess.DEVNULL)
            options.setdefault("stdout", file)
            self.process = subprocess.Popen(command, stderr=file, **options)

    def last_output(self) -> str:
        with suppress(FileNotFoundError), self._output.open("rb") as file:
            file.seek(max(0, self._output.stat().st_size - _TAIL_BYTES))
            return "\n".join(file.read().decode(errors="replace").splitlines()[-_TAIL_LINES:])
        return ""

    def exit_report(self) -> str:
        code = self.process.returncode
        how = f"exited with status {code}" if code >= 0 else f"was killed by signal {-code}"
        output = self.last_output().replace("\n", "\n  ")
        return f"{how}; its last output:\n  {output}" if output else f"{how}, with no output"

    def close(self) -> None:
        self.process.kill()
        with suppress(BrokenPipeError), self.process:
            pass


class Children:
    """Owns a private scratch folder, and every process started through it."""

    def __init__(self) -> None:
        require_children()
        self._started: list[Child] = []
        self._stack = ExitStack()
        with _making_room:
            _make_room(len(_groups) + 1)
            self.folder = Path(tempfile.mkdtemp(prefix="bandit-market-"))
            (self.folder / "output").mkdir()
            self._keeper = subprocess.Popen(
                ["/bin/sh", "-c", _KEEPER, str(self.folder)], stdin=subprocess.PIPE, process_group=0
            )
            _groups.add(self._keeper.pid)

    def start(
        self, command: list[str], environment: Mapping[str, str] | None = None, **options: Any
    ) -> Child:
        """Start a fresh program, never a fork that would keep this process's memory."""
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("MARKET_")}
        env = _HEAP | inherited | _LEAN | dict(environment or {})
        output = self.folder / "output" / secrets.token_hex(8)
        child = Child(command, output, env=env, process_group=self._keeper.pid, **options)
        self._started.append(child)
        return child

    def __enter__(self) -> "Children":
        self._stack.enter_context(pausing())
        return self

    def __exit__(self, *_: object) -> None:
        _groups.discard(self._keeper.pid)
        with self._stack, self._keeper, suppress(ProcessLookupError, PermissionError):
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
        child.process.stdout,
        Connection(os.dup(child.process.stdout.fileno()), writable=False) as reports,
    ):
        try:
            to_child.send(orders)
            yield child, reports
        except (EOFError, BrokenPipeError):
            child.process.wait()
            raise RunError(f"{name} {child.exit_report()}") from None


def parent_pipes() -> tuple[Connection, Connection]:
    """In the child: its orders and its reports. What it prints goes to standard error."""
    pipes = Connection(0, writable=False), Connection(os.dup(1), readable=False)
    os.dup2(2, 1)
    return pipes
