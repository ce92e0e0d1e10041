"""The journal: what a run is, then every accepted move. Rewards follow from the seed."""

import errno
import io
import json
import os
import struct
import tempfile
import time
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import msgpack

from market_server.play.engine import Move
from market_server.play.header import Header
from protocol.errors import InputError, RunError

FILE_NAME = "journal.bin"
FORMAT = 3  # 2 added records, and 3 a platform's recommendations
FLUSH_SECONDS, SYNC_SECONDS = 1.0, 5.0
_MAGIC = b"bandit-market journal\n"
_BLOCK_BYTES = 2**18


class Moved(NamedTuple):
    batch: int
    slot: int
    move: Move
    records: bytes | None = None


class Joined(NamedTuple):
    slot: int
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
                    case [batch, slot, bytes(arms), hold, records, stop]:
                        yield Moved(batch, slot, Move(arms, hold, stop), records)
                    case [batch, slot, bytes(arms), hold, *records]:
                        yield Moved(batch, slot, Move(arms, hold), *records)
                    case _:
                        yield Joined(*entry)

    def begin(self, header: Header) -> None:
        """Start anew, with no entries."""
        self.header = header
        content = {"format": FORMAT, **header.as_dict()} if self._name else {}
        self._gathered = bytearray(json.dumps(content).encode())
        self._records.clear()
        self.sync()

    def append_move(self, batch: int, slot: int, move: Move, records: bytes | None) -> None:
        """It is written flat, and without what it lacks at its end."""
        if move.stop is not None:
            self.append((batch, slot, move.arms, move.hold, records, move.stop))
        elif records is not None:
            self.append((batch, slot, move.arms, move.hold, records))
        else:
            self.append((batch, slot, move.arms, move.hold))

    def append(self, entry: tuple[Any, ...]) -> None:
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


_HEAD = struct.Struct("<III")  # length, CRC-32 of the length, CRC-32 of the payload
_SECTOR = 512


class RecordFile:
    def __init__(self, file: BinaryIO, name: str, start: int) -> None:
        self._file = file
        self._name = name
        self._start = start
        self._end: int | None = None  # of the last whole record, once they have all been read

    def __iter__(self) -> Iterator[bytes]:
        """Every whole record, up to one that a crash has torn. Other damage is an error."""
        offset, size = self._start, self._end or self._file.seek(0, os.SEEK_END)
        while offset + _HEAD.size <= size:
            head = self._read(offset, _HEAD.size)
            length, length_check, check = _HEAD.unpack(head)
            sound = zlib.crc32(head[:4]) == length_check
            if not sound:
                length = 0
            after = offset + _HEAD.size + length
            if after > size:
                break
            payload = self._read(offset + _HEAD.size, length)
            if not sound or zlib.crc32(payload) != check:
                if self._torn(offset, after, size):
                    break
                raise InputError(
                    f"{self._name} is damaged at byte {offset}: a checksum does not match"
                )
            offset = after
            yield payload
        self._end = self._end or offset

    def append(self, payload: bytes) -> None:
        if self._end is None:
            deque(self, maxlen=0)  # read to the end, to find it
        assert self._end
        length = struct.pack("<I", len(payload))
        data = _HEAD.pack(len(payload), zlib.crc32(length), zlib.crc32(payload)) + payload
        with self._writing():
            self._file.truncate(self._end)  # drop a torn record
            self._file.seek(self._end)
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
        self._end += len(data)

    def clear(self) -> None:
        """The next record will be the first."""
        self._end = self._start

    def sync(self) -> None:
        with self._writing():
            os.fsync(self._file.fileno())

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = f"cannot write {self._name}: {error.strerror}"
            raise RunError(f"{cause}; what it already holds can be resumed") from None

    def _read(self, offset: int, size: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(size)

    def _torn(self, start: int, end: int, size: int) -> bool:
        """Whether a bad record is the last one, or has the zeros that a power cut leaves.

        Those fill whole sectors, and not always the last: a disk writes in an order of its own.
        """
        sectors = range(start - start % _SECTOR, end, _SECTOR)
        if any(not self._read(at, _SECTOR).strip(b"\0") for at in sectors):
            return True
        return not any(self._read(at, 2**20).strip(b"\0") for at in range(end, size, 2**20))


_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)


def lock(file: BinaryIO | int, name: str) -> None:
    """Until the file is closed. It must be open for writing, or NFS would refuse."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"{name} is in use by a run that is still going") from None
    except ImportError:  # Windows
        pass
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
