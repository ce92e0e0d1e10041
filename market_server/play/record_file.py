"""A file of checksummed records that survives being cut off. docs/results.md gives the layout."""

import os
import struct
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from protocol.errors import InputError, RunError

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
            after = offset + _HEAD.size + length * sound
            if after > size:
                break
            payload = self._read(offset + _HEAD.size, length * sound)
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
