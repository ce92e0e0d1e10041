"""A file of checksummed records that survives being cut off. docs/results.md gives the layout."""

import os
import struct
import zlib
from collections import deque
from collections.abc import Iterator
from typing import BinaryIO

from protocol.errors import InputError, RunError

_HEAD = struct.Struct("<III")  # length, CRC-32 of the length, CRC-32 of the payload


class RecordFile:
    def __init__(self, file: BinaryIO, name: str, start: int) -> None:
        self._descriptor = file.fileno()
        self._name = name
        self._start = start
        self._end: int | None = None  # of the last whole record, once they have all been read

    def __iter__(self) -> Iterator[bytes]:
        """Every whole record. A torn last one is dropped, and other damage is an error."""
        offset, size = self._start, self._end or os.fstat(self._descriptor).st_size
        while offset + _HEAD.size <= size:
            head = os.pread(self._descriptor, _HEAD.size, offset)
            length, length_check, check = _HEAD.unpack(head)
            after = offset + _HEAD.size + length
            if zlib.crc32(head[:4]) != length_check:
                if self._only_zeros(offset, size):  # what a power cut can leave
                    break
                raise self._damaged(offset)
            if after > size:
                break
            payload = os.pread(self._descriptor, length, offset + _HEAD.size)
            if zlib.crc32(payload) != check:
                if after == size:
                    break
                raise self._damaged(offset)
            offset = after
            yield payload
        self._end = self._end or offset

    def append(self, payload: bytes) -> None:
        if self._end is None:
            deque(self, maxlen=0)  # read to the end, to find it
        assert self._end
        length = struct.pack("<I", len(payload))
        data = _HEAD.pack(len(payload), zlib.crc32(length), zlib.crc32(payload)) + payload
        try:
            os.ftruncate(self._descriptor, self._end)  # drop a torn record
            written = 0
            while written < len(data):
                written += os.pwrite(self._descriptor, data[written:], self._end + written)
        except OSError as error:
            cause = f"cannot write {self._name}: {error.strerror}"
            raise RunError(f"{cause}; what it already holds can be resumed") from None
        self._end += len(data)

    def _damaged(self, offset: int) -> InputError:
        return InputError(f"{self._name} is damaged at byte {offset}: a checksum does not match")

    def _only_zeros(self, start: int, end: int) -> bool:
        chunks = (os.pread(self._descriptor, 2**20, at) for at in range(start, end, 2**20))
        return not any(chunk.strip(b"\0") for chunk in chunks)
