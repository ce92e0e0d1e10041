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
    ordered = rows.astype(np.intp)
    ordered.sort()
    return ordered.tobytes() == _in_order(rows.shape)


@lru_cache(2)
def _in_order(shape: tuple[int, ...]) -> bytes:
    return np.broadcast_to(np.arange(shape[-1], dtype=np.intp), shape).tobytes()
