"""The journal: what a run is, then every accepted move. Rewards follow from the seed."""

import io
import json
import os
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import msgpack

from market_server.play.engine import Move
from market_server.play.header import Header
from market_server.play.locks import lock
from market_server.play.record_file import RecordFile
from protocol.errors import InputError

FILE_NAME = "journal.bin"
FORMAT = 2
FLUSH_SECONDS, SYNC_SECONDS = 1.0, 5.0
_MAGIC = b"bandit-market journal\n"
_BLOCK_BYTES = 2**18


class Moved(NamedTuple):
    batch: int
    seat: int
    move: Move
    records: bytes | None = None


class Joined(NamedTuple):
    seat: int
    policy: str
    horizon: int | None = None


class Journal:
    """Entries gather in memory, and go to the file in compressed blocks.

    A crash loses the block being gathered, and a power cut what has not been synced. That costs
    only time: agents play it again.
    """

    def __init__(self, file: BinaryIO, name: str | None, header: Header | None = None) -> None:
        """Read the file, or with a header begin it. One with no name is never read by others."""
        self._file, self._name = file, name
        self._gathered = bytearray()
        self._pack = msgpack.Packer().pack
        self._records = RecordFile(file, name or "the temporary journal", len(_MAGIC))
        self._flushed = self._synced = time.monotonic()
        self._unsynced = False
        if header:
            file.write(_MAGIC)
            self.begin(header)
        else:
            self.header = self._read_header()

    @classmethod
    def create(cls, folder: Path | None, header: Header) -> "Journal":
        """Without a folder the file has no name: it only serves to replay a replaced agent."""
        if folder is None:
            return cls(tempfile.TemporaryFile(buffering=0), None, header)
        file = (path := folder / FILE_NAME).open("x+b", 0)
        try:
            lock(file, str(path))
            journal = cls(file, str(path), header)
        except BaseException:
            file.close()
            path.unlink()
            raise
        sync_folder(folder)
        return journal

    @classmethod
    def open(cls, folder: Path, *, write: bool = False) -> "Journal":
        path = folder / FILE_NAME
        try:
            file = path.open("r+b" if write else "rb", 0)
        except OSError as error:
            raise InputError(f"cannot open {path}: {error.strerror}") from None
        try:
            if write:
                lock(file, str(path))
            return cls(file, str(path))
        except BaseException:
            file.close()
            raise

    def __enter__(self) -> "Journal":
        return self

    def __exit__(self, *_: object) -> None:
        with self._file:
            self.sync()

    def __iter__(self) -> Iterator[Moved | Joined]:
        """Every entry so far, read a block at a time."""
        self.flush()
        blocks = iter(self._records)
        next(blocks)
        for block in blocks:
            unpacker = msgpack.Unpacker()
            unpacker.feed(zlib.decompress(block))
            for entry in unpacker:
                match entry:
                    case [batch, seat, bytes(arms), hold, *records]:
                        yield Moved(batch, seat, Move(arms, hold), *records)
                    case _:
                        yield Joined(*entry)

    def begin(self, header: Header) -> None:
        """Start anew, with no entries."""
        self.header = header
        content = {"format": FORMAT, **header.as_dict()} if self._name else {}
        self._gathered = bytearray(json.dumps(content).encode())
        self._records.clear()
        self.sync()

    def append(self, entry: tuple[Any, ...]) -> None:
        """`Joined`, or a move written flat: its batch, seat, arms and hold, and any records."""
        self._gathered += self._pack(entry)
        if len(self._gathered) >= _BLOCK_BYTES:
            self.flush()

    def tick(self) -> None:
        """Call it often: it writes and syncs when they are due."""
        if (now := time.monotonic()) - self._synced >= SYNC_SECONDS:
            self.sync()
        elif now - self._flushed >= FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        if self._gathered:
            self._records.append(zlib.compress(self._gathered, 1))
            self._gathered.clear()
            self._unsynced = True
        self._flushed = time.monotonic()

    def sync(self) -> None:
        self.flush()
        if self._name and self._unsynced:
            self._records.sync()
        self._synced, self._unsynced = time.monotonic(), False

    def _read_header(self) -> Header:
        if self._file.read(len(_MAGIC)) != _MAGIC:
            raise InputError(f"{self._name} is not a bandit-market journal")
        if (first := next(iter(self._records), None)) is None:
            raise InputError(f"{self._name} is cut off or damaged before the run's settings")
        content = json.loads(zlib.decompress(first))
        if content["format"] > FORMAT:
            raise InputError(
                f"{self._name} is in format {content['format']}: upgrade bandit-market"
            )
        return Header.from_dict(content)


class NoJournal(Journal):
    """For a run that nobody will resume or replay."""

    def __init__(self, header: Header) -> None:
        super().__init__(io.BytesIO(), None, header)

    def append(self, entry: tuple[Any, ...]) -> None:
        pass


def sync_folder(folder: Path) -> None:
    """So that a new file's name survives a power cut too. Not every system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
