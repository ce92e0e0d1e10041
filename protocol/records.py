"""A policy's own numbers, on their way to the results: the `records` field of a proposal."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from protocol.arrays import REWARD
from protocol.errors import ProtocolError
from protocol.limits import MAX_RECORD_NAME, MAX_RECORD_NAMES, MAX_RECORD_SIZE


class Record(NamedTuple):
    name: str
    shape: tuple[int, ...]  # of one value
    rows: NDArray[np.float64]  # (rows, 1 + the size of a value): the lane, then the value


def pack_records(records: Iterable[Record]) -> bytes:
    return msgpack.packb([(*head, rows.astype(REWARD).tobytes()) for *head, rows in records])


def read_records(data: bytes, lanes: int) -> list[Record]:
    try:
        entries = msgpack.unpackb(
            data, max_array_len=MAX_RECORD_NAMES, max_map_len=0, max_ext_len=0
        )
    except (ValueError, TypeError, msgpack.UnpackException):
        entries = None
    if type(entries) is not list:
        raise ProtocolError(
            "records", f"`records` holds no array of 0 to {MAX_RECORD_NAMES} entries"
        )
    records = [_read(entry, lanes) for entry in entries]
    if len({record.name for record in records}) < len(records):
        raise ProtocolError("records", "a name is recorded twice")
    return records


def is_record_name(name: str) -> bool:
    return 0 < len(name) <= MAX_RECORD_NAME and name.isprintable()


def _read(entry: object, lanes: int) -> Record:
    match entry:
        case [str(name), list(shape), bytes(data)] if is_record_name(name):
            sound = len(shape) <= 8 and all(type(size) is int and size > 0 for size in shape)
            if not sound or (size := math.prod(shape)) > MAX_RECORD_SIZE:
                raise ProtocolError("records", f"a value holds 1 to {MAX_RECORD_SIZE:,} numbers")
            if len(data) % (REWARD.itemsize * (1 + size)):
                raise ProtocolError(
                    "records", f"the rows of {name!r} are not of {1 + size} float64s"
                )
            rows = np.frombuffer(data, REWARD).reshape(-1, 1 + size)
            if not np.isin(rows[:, 0], np.arange(lanes)).all():
                raise ProtocolError("records", f"each row of {name!r} must begin with its lane")
            return Record(name, tuple(shape), rows)
    raise ProtocolError("records", "an entry is not a short name, a shape and rows")
