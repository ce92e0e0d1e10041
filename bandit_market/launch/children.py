"""Child processes that cannot outlive their parent, and the pipes to those that are ours."""

import gc
import os
import selectors
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from protocol.errors import InputError, RunError
from protocol.sockets import allow_open_files
from protocol.usercode import diverted_writes

# The keeper leads the children's process group. Its input closes when the parent dies, however
# that happens, and it then clears the scratch folder and kills the group.
_KEEPER = 'trap "" INT TERM HUP TSTP; read _; rm -rf "$0"; kill -KILL 0'
_TAIL_BYTES, _TAIL_LINES = 4_000, 12
_PIPE_BYTES = 2**16
_NICER = 5  # on a busy machine it still gets a third of another process's time
_FILES_OF_A_GROUP, _OTHER_FILES = 12, 64  # besides a pipe for each child
# Their arrays are small, so a BLAS thread pool would only cost memory and start-up time.
_LEAN = {"OPENBLAS_NUM_THREADS": "1", "PYTHONUNBUFFERED": "1"}
# Or glibc would hand each round's temporary arrays back to the kernel, and fault them in again.
_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(2**22), "MALLOC_TRIM_THRESHOLD_": str(2**24)}
_NO_DEBUGGER = {"PYTHONBREAKPOINT": "protocol.usercode.tracebacks.refuse_breakpoint"}
_groups: dict[int, int] = {}  # of all threads: how many files each may have open here
_making_room = threading.Lock()


def can_start_children() -> bool:
    """Not on Windows, which has no process groups."""
    return hasattr(os, "killpg")


def require_children() -> None:
    if not can_start_children():
        raise InputError(
            "this system cannot start agents as processes: use WSL or Docker Compose, or play with"
            " --in-process",
            options=["in_process"],
        )


def runs_with_room(wanted: int, children: int) -> int:
    """As many of them as the limit on open files allows at once. InputError if that is none."""
    files = _FILES_OF_A_GROUP + children
    for runs in range(wanted, 1, -1):
        with suppress(InputError):
            _make_room(runs, runs * files)
            return runs
    _make_room(1, files)
    return 1


def _make_room(runs: int, files: int) -> None:
    purpose = "a run" if runs == 1 else f"playing {runs} runs at once"
    allow_open_files(_OTHER_FILES + files, purpose)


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
    """A process of which the last output is kept, for when it fails. `echo` gets all its lines."""

    def __init__(
        self, command: list[str], echo: Callable[[str], object] | None, **options: Any
    ) -> None:
        self._echo, self._tail, self._open_line = echo, b"", b""
        self._reading = threading.Lock()
        reading, writing = os.pipe()
        os.set_blocking(reading, False)
        self.output = os.fdopen(reading, "rb", buffering=0)
        options.setdefault("stdin", subprocess.DEVNULL)
        options.setdefault("stdout", writing)
        try:
            self.process = subprocess.Popen(command, stderr=writing, **options)
        except BaseException:
            self.output.close()
            raise
        finally:
            os.close(writing)

    def read_output(self) -> bool:
        """Take what has been written, without waiting. False once there will be no more."""
        with self._reading:
            data = b"" if self.output.closed else self.output.read(_PIPE_BYTES)
            if data is None:
                return True
            self._tail = (self._tail + data)[-_TAIL_BYTES:]
            if self._echo:
                lines, newline, self._open_line = (self._open_line + data).rpartition(b"\n")
                if not data or len(self._open_line) > _PIPE_BYTES:
                    lines, newline, self._open_line = lines + newline + self._open_line, b"", b""
                self._echo((lines + newline).decode(errors="replace"))
            return bool(data)

    def last_output(self) -> str:
        self.read_output()
        return "\n".join(self._tail.decode(errors="replace").splitlines()[-_TAIL_LINES:])

    def exit_report(self) -> str:
        code = self.process.returncode
        how = f"exited with status {code}" if code >= 0 else f"was killed by signal {-code}"
        output = self.last_output().replace("\n", "\n  ")
        return f"{how}; its last output:\n  {output}" if output else f"{how}, with no output"

    def close(self) -> None:
        self.process.kill()
        with suppress(BrokenPipeError), self.process:
            pass
        self.read_output()
        self.output.close()


class Children:
    """Owns a private scratch folder, and every process started through it: `count` at a time.

    Those in the `background` give way to other processes. Those of a `replay` change no file.
    """

    def __init__(self, count: int = 1, *, background: bool = False, replay: bool = False) -> None:
        require_children()
        self._background, self._replay = background, replay
        self._started: list[Child] = []
        self._stack = ExitStack()
        with _making_room:
            files = _FILES_OF_A_GROUP + count
            _make_room(len(_groups) + 1, sum(_groups.values()) + files)
            self.folder = Path(tempfile.mkdtemp(prefix="bandit-market-"))
            self._keeper = subprocess.Popen(
                ["/bin/sh", "-c", _KEEPER, str(self.folder)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,  # its end tells the reader that all is over
                process_group=0,
            )
            _groups[self._keeper.pid] = files
        assert self._keeper.stdout
        self._outputs = selectors.DefaultSelector()
        self._outputs.register(self._keeper.stdout, selectors.EVENT_READ)
        self._reader = threading.Thread(target=self._read_outputs, daemon=True)
        self._reader.start()

    def start(
        self,
        command: list[str],
        environment: Mapping[str, str] | None = None,
        echo: Callable[[str], object] | None = None,
        **options: Any,
    ) -> Child:
        """Start a fresh program, never a fork that would keep this process's memory."""
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("MARKET_")}
        env = _HEAP | _NO_DEBUGGER | inherited | _LEAN | dict(environment or {})
        if self._replay:
            env[diverted_writes.VARIABLE] = str(self.folder)
        child = Child(command, echo, env=env, process_group=self._keeper.pid, **options)
        self._started.append(child)
        if self._background:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, child.process.pid, os.nice(0) + _NICER)
        self._outputs.register(child.output, selectors.EVENT_READ, child)
        return child

    def __enter__(self) -> "Children":
        self._stack.enter_context(pausing())
        return self

    def __exit__(self, *_: object) -> None:
        _groups.pop(self._keeper.pid)
        with self._stack, self._keeper, self._outputs:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._keeper.pid, signal.SIGKILL)
            self._reader.join()
        for child in self._started:
            child.close()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _read_outputs(self) -> None:
        """A child that prints would stop once its pipe is full."""
        while True:
            for ready, _ in self._outputs.select():
                if ready.data is None:
                    return
                if not ready.data.read_output():
                    self._outputs.unregister(ready.fileobj)


@contextmanager
def delegate(
    children: Children,
    module: str,
    orders: object,
    name: str,
    wait: Callable[[], object] | None = None,
    **options: Any,
) -> Iterator[tuple[Child, Connection]]:
    """Start a module with its orders; yield it and its reports. If it dies, raise RunError.

    It starts up at once, and gets its orders when `wait` returns.
    """
    command = [sys.executable, "-P", "-m", module]
    child = children.start(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options)
    assert child.process.stdin and child.process.stdout
    with (
        Connection(os.dup(child.process.stdin.fileno()), readable=False) as to_child,
        child.process.stdout,
        Connection(os.dup(child.process.stdout.fileno()), writable=False) as reports,
    ):
        if wait:
            wait()
        try:
            to_child.send(orders)
            yield child, reports
        except (EOFError, BrokenPipeError):
            child.process.wait()
            raise RunError(f"{name} {child.exit_report()}") from None


def orders_and_reports() -> tuple[Any, Connection]:
    """In the child. From then on it has no input, and what it prints goes to standard error."""
    diverted_writes.divert_writes_in_a_replay()
    with Connection(os.dup(0), writable=False) as from_parent, open(os.devnull) as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
        reports = Connection(os.dup(1), readable=False)
        os.dup2(2, 1)
        orders = from_parent.recv()
    gc.freeze()  # or exiting would search all that was imported for garbage
    return orders, reports
