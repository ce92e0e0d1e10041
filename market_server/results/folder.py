"""The results folder: claiming it, and writing to it without ever leaving half a file."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from market_server.play import journal
from market_server.play.journal import lock
from protocol.errors import InputError, RunError

log = logging.getLogger(__name__)

SUMMARY, CURVES, TRIALS, FIGURE = "summary.json", "regret.csv", "trials.csv", "regret.png"
ARRAYS = "arrays.npz"
STUDY_LOCK = "cells/.lock"
OTHER_CODE = ".resumed-with-other-code"  # than the journal holds
# The curves, and the last values by trial, of the measures of each scope.
TABLES = {
    "agent": (CURVES, TRIALS),
    "trial": ("totals.csv", "totals-trials.csv"),
    "arm": ("arms.csv", "arms-trials.csv"),
}
FILES = (
    SUMMARY,
    *(name for pair in TABLES.values() for name in pair),
    ARRAYS,
    FIGURE,
    journal.FILE_NAME,
    OTHER_CODE,
)


def in_the_way(what: str) -> InputError:
    """The error for earlier results that new ones would replace."""
    return InputError(f"{what}: choose another folder, or --overwrite", options=["overwrite"])


@contextmanager
def using_folder(folder: Path) -> Iterator[None]:
    """Make the folder, and keep every other command from playing into it meanwhile."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {folder}: permission denied")
    with ExitStack() as stack:
        # NFS and Windows cannot lock a folder. There, the journal's and the study's locks remain.
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            lock(descriptor, str(folder))
        yield


def clear_folder(folder: Path, overwrite: bool) -> None:
    """Make sure, before any round is played, that new results there will replace nothing."""
    with at_rest(folder / STUDY_LOCK), at_rest(folder / journal.FILE_NAME):
        earlier = [folder / name for name in FILES if (folder / name).exists()]
        if earlier and not overwrite:
            raise in_the_way(f"{folder} already holds {earlier[0].name}")
        for path in earlier:
            path.unlink()


@contextmanager
def at_rest(path: Path) -> Iterator[None]:
    """Refuse a file that a command has locked, and keep another from locking it meanwhile."""
    if not os.access(path, os.W_OK) or os.name == "nt":  # where an open file cannot be removed
        yield
        return
    with path.open("r+b") as file:
        lock(file, str(path))
        yield


def write_atomically(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the path once it is whole, and on the disk."""
    target = Path(os.path.realpath(path))  # a symbolic link stays, and what it names is replaced
    partial = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def expendable(figure: Path) -> Iterator[None]:
    """For drawing a figure once the results are saved: whatever goes wrong is only a warning."""
    try:
        yield
    except Exception as error:
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        log.warning("the results are saved, but %s could not be drawn: %s", figure.name, cause)
