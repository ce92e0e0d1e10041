"""The binary fields of messages: how they are laid out, and how they are checked."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol.errors import ProtocolError

ARM = AGENT = np.dtype("<i2")
FLAG = np.dtype("?")
REWARD = np.dtype("<f8")
SEED = np.dtype("<u8")


def read_array(data: bytes, dtype: np.dtype[Any], size: int, name: str) -> NDArray[Any]:
    """A read-only view of a binary field that must hold exactly `size` elements."""
    expected = size * dtype.itemsize
    if len(data) != expected:
        raise ProtocolError("lanes", f"`{name}` has {len(data)} bytes where {expected} are due")
    return np.frombuffer(data, dtype)


def stray(numbers: NDArray[Any], count: int) -> int | None:
    """A number that is neither from 0 to count − 1 nor −1, if the array holds one."""
    # On short arrays argmin and argmax take a fraction of the time of min and max.
    low, high = numbers.item(numbers.argmin()), numbers.item(numbers.argmax())
    return low if low < -1 else high if high >= count else None


def are_rankings(rows: NDArray[Any]) -> bool:
    """Whether each row holds each of 0 to its length − 1 once."""
    if 0 < (count := rows.shape[-1]) <= 52 and rows.size > 1_000:
        # Only distinct powers of two add up to 2^count − 1. Sorting many short rows is slower.
        sums = _powers(count).take(rows + 1, mode="clip") @ np.ones(count)
        return not np.count_nonzero(sums != 2**count - 1)
    ordered = rows.astype(np.intp)
    ordered.sort()
    return ordered.tobytes() == _in_order(rows.shape)


@lru_cache(2)
def _in_order(shape: tuple[int, ...]) -> bytes:
    return np.broadcast_to(np.arange(shape[-1], dtype=np.intp), shape).tobytes()


@lru_cache(2)
def _powers(count: int) -> NDArray[np.float64]:
    """2^n at n + 1, and at both ends NaN for whatever is out of range."""
    return np.pad(2.0 ** np.arange(count), 1, constant_values=np.nan)
