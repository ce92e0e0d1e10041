"""The data files that the user's code reads while it is loaded. They count as part of the code."""

import hashlib
import inspect
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from protocol.usercode.local_imports import LINES, is_installed

_SYSTEM = ("/dev/", "/etc/", "/proc/", "/sys/")
_EVENTS = ("open", "exec", "sqlite3.connect", "ctypes.dlopen")
# By path, whether the file was only read.
_opened: ContextVar[dict[str, bool] | None] = ContextVar("opened", default=None)
_folder: ContextVar[Path] = ContextVar("folder")


@contextmanager
def noting_data_files() -> Iterator[dict[str, str]]:
    """Afterwards it has the digest, by path, of each file that was read and was not written.

    A relative path stays relative, so that a worker checks the file that it would read itself.
    """
    _listen()
    _folder.set(Path.cwd())
    digests: dict[str, str] = {}
    opened: dict[str, bool] = {}
    token = _opened.set(opened)
    try:
        yield digests
    finally:
        _opened.reset(token)
    for path, only_read in opened.items():
        whole = str(Path(path).absolute())
        is_data = only_read and not is_installed(whole) and not whole.startswith(_SYSTEM)
        if is_data and (digest := digest_of(path)):
            digests[path] = digest


def digest_of(path: str) -> str | None:
    """None unless it is an ordinary file that can be read."""
    try:
        if not Path(path).is_file():
            return None
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


@cache
def _listen() -> None:
    """Python cannot remove such a hook, so it is added once, and only when it is needed."""
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS or (opened := _opened.get()) is None:
        return
    file = arguments[0]
    if event == "exec":  # a module that is loaded by its path may be read from a .pyc
        file = getattr(file, "co_filename", None)
    if not isinstance(file, str | bytes | os.PathLike) or not _asked_by_the_user():
        return
    path = os.path.normpath(os.fsdecode(file))
    if path.endswith(".pyc"):
        return
    if Path.cwd() != _folder.get():
        path = str(Path(path).absolute())
    is_written = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    opened[path] = opened.get(path, True) and not is_written


def _asked_by_the_user() -> bool:
    """And not by an import, which reads its files only the first time."""
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if LINES in frame.f_globals:
            return True
        if frame.f_code.co_name == "_find_and_load":
            return False
    return False
