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
# By path, whether the file was only read.
_opened: ContextVar[dict[str, bool] | None] = ContextVar("opened", default=None)


@contextmanager
def noting_data_files() -> Iterator[dict[str, str]]:
    """Afterwards it has the digest, by path, of each file that was read and was not written."""
    _listen()
    digests: dict[str, str] = {}
    opened: dict[str, bool] = {}
    token = _opened.set(opened)
    try:
        yield digests
    finally:
        _opened.reset(token)
    for path, only_read in opened.items():
        is_data = only_read and not is_installed(path) and not path.startswith(_SYSTEM)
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
    if event != "open" or (opened := _opened.get()) is None:
        return
    file, _, flags = arguments
    if isinstance(file, int) or not _asked_by_the_user():
        return
    path = os.path.abspath(os.fsdecode(file))  # noqa: PTH100 - it also removes `..`
    opened[path] = opened.get(path, True) and not flags & (os.O_WRONLY | os.O_RDWR)


def _asked_by_the_user() -> bool:
    """And not by an import, which reads its files only the first time."""
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if LINES in frame.f_globals:
            return True
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return False
    return False
