"""In a replay, the user's code must not change the logs and checkpoints that the run has written.

So a replay's process changes only its own copies of the files that exist. A new file is made as
usual, since it may be meant for another program. Compiled code that opens a file is not covered.
"""

import builtins
import io
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

VARIABLE = "MARKET_REPLAY_FOLDER"  # for the copies. The launcher sets it only for a replay


def divert_writes_in_a_replay() -> None:
    """For the rest of this process's life."""
    if not (folder := os.environ.pop(VARIABLE, None)):
        return
    copies = _Copies(Path(folder))
    real_open, real_os_open, real_remove = builtins.open, os.open, os.remove

    def open_copy(file: Any, mode: str = "r", *arguments: Any, **keywords: Any) -> Any:
        if keywords.get("opener"):  # as `tempfile` gives, which makes a new file
            return real_open(file, mode, *arguments, **keywords)
        if set(mode) & set("wax+"):
            file = copies.to_change(file, keep=not set(mode) & set("wx"))
        else:
            file = copies.to_read(file)
        return real_open(file, mode, *arguments, **keywords)

    def open_noting_new(path: Any, flags: int, *arguments: Any, **keywords: Any) -> int:
        descriptor = real_os_open(path, flags, *arguments, **keywords)
        if flags & os.O_EXCL and not keywords:  # as `tempfile` makes its files
            copies.note_new(path)
        return descriptor

    def remove_copy(path: Any, **keywords: Any) -> None:
        real_remove(path if keywords else copies.to_change(path), **keywords)

    def moving_copies(real_move: Callable[..., None]) -> Callable[..., None]:
        def move(src: Any, dst: Any, **keywords: Any) -> None:
            if keywords or Path(os.fsdecode(src)).is_dir():
                return real_move(src, dst, **keywords)
            source, target = copies.to_change(src), copies.to_change(dst, keep=False)
            shutil.copyfile(source, target)  # the two may be on different disks
            return real_remove(source)

        return move

    builtins.open = io.open = open_copy
    os.open = open_noting_new
    os.remove = os.unlink = remove_copy
    os.replace, os.rename = moving_copies(os.replace), moving_copies(os.rename)


class _Copies:
    def __init__(self, folder: Path) -> None:
        self._folder = folder.resolve()
        self._places: dict[str, str] = {}  # by a file's real path, where this process has it

    def note_new(self, file: Any) -> None:
        path = os.path.realpath(os.fsdecode(file))
        self._places[path] = path

    def to_read(self, file: Any) -> Any:
        if isinstance(file, int) or not self._places:
            return file
        return self._places.get(os.path.realpath(os.fsdecode(file)), file)

    def to_change(self, file: Any, keep: bool = True) -> Any:
        """Where to write it. The copy has the file's content only if that is to be kept."""
        if isinstance(file, int):
            return file
        path = os.path.realpath(os.fsdecode(file))
        if path not in self._places:
            if os.fsdecode(file).startswith("/dev/"):  # /dev/stderr may lead to a file
                return file
            if Path(path).is_file():
                copy = str(Path(tempfile.mkdtemp(dir=self._folder), Path(path).name))
                self._places[copy] = copy
                if keep:
                    shutil.copyfile(path, copy)
                self._places[path] = copy
            elif Path(os.fsdecode(file)).exists():  # such as a pipe
                return file
            else:
                self.note_new(path)
        return self._places[path]
