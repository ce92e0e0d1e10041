"""The results folder: claiming it, and writing to it without ever leaving half a file."""

import os
from pathlib import Path

from market_server.play import journal
from protocol.errors import InputError, RunError

SUMMARY, CURVES, TRIALS, FIGURE = "summary.json", "regret.csv", "trials.csv", "regret.png"
FILES = (SUMMARY, CURVES, TRIALS, FIGURE, journal.FILE_NAME)
ADVICE = "choose another folder, or --overwrite"


def claim_folder(folder: Path, overwrite: bool) -> None:
    """Make sure, before any round is played, that results can go there and replace nothing."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {folder}: permission denied")
    earlier = [folder / name for name in FILES if (folder / name).exists()]
    if earlier and not overwrite:
        raise InputError(f"{folder} already holds {earlier[0].name}: {ADVICE}")
    for path in reversed(earlier):
        with path.open("rb") as file:
            journal.lock(file, str(path))
            path.unlink()


def write_atomically(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)
