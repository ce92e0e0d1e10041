"""Saying whose print it is, while several policies play in this process."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

# Says who is running, or gives "" if no label is due. None drops what is printed.
Speaker = Callable[[], str] | None

_STREAMS = ("stdout", "stderr")
_lock = threading.Lock()
_speakers: dict[int, list[Speaker]] = {}  # by thread, since each may be playing a run of its own


class _Labelled:
    def __init__(self, stream: TextIO) -> None:
        self.stream = stream
        self._open_line: str | None = None  # the label of a line that has yet to end

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        speaker = _speakers.get(threading.get_ident(), [str])[-1]
        if speaker is None or not text:
            return len(text)
        if not (label := speaker()):
            return self.stream.write(text)
        *lines, rest = text.split("\n")
        for piece in [*(f"{line}\n" for line in lines), *filter(None, [rest])]:
            if self._open_line not in (None, label):
                self.stream.write("\n")
            self.stream.write(piece if self._open_line == label else f"[{label}] {piece}")
            self._open_line = None if piece.endswith("\n") else label
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        for line in lines:
            self.write(line)


@contextmanager
def labelled_prints(speaker: Speaker) -> Iterator[None]:
    """Begin each line that this thread prints with what `speaker` says."""
    thread = threading.get_ident()
    with _lock:
        _speakers.setdefault(thread, []).append(speaker)
        for name in _STREAMS:
            if not isinstance(stream := getattr(sys, name), _Labelled | None):
                setattr(sys, name, _Labelled(stream))
    try:
        yield
    finally:
        with _lock:
            _speakers[thread].pop()
            if not _speakers[thread]:
                del _speakers[thread]
            for name in _STREAMS:
                if not _speakers and isinstance(stream := getattr(sys, name), _Labelled):
                    setattr(sys, name, stream.stream)
