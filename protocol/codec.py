"""Messages to bytes and back. Decoding is strict, and raises nothing but ProtocolError."""

from dataclasses import fields
from typing import Any, cast, get_args

import msgpack
import numpy as np
from numpy.typing import NDArray

from protocol.errors import ProtocolError
from protocol.limits import MAX_TEXT
from protocol.messages import VERSION, Hello, Reply, Request

_NAMES = {kind: kind.__name__.lower() for kind in get_args(Request | Reply)}
_REQUESTS = {_NAMES[kind]: kind for kind in get_args(Request)}
_REPLIES = {_NAMES[kind]: kind for kind in get_args(Reply)}
# An optional field is annotated `T | None`; on the wire it is a T, or absent.
_FIELDS: dict[type, dict[str, Any]] = {
    kind: {field.name: (get_args(field.type) or [field.type])[0] for field in fields(kind)}
    for kind in _NAMES
}
_REQUIRED = {
    kind: {field.name for field in fields(kind) if field.default is not None} for kind in _NAMES
}


def encode(message: Request | Reply) -> bytes:
    content = {"type": _NAMES[type(message)]}
    for name in _FIELDS[type(message)]:
        if (value := getattr(message, name)) is not None:
            content[name] = value
    return msgpack.packb(content)


def decode_request(data: bytes) -> Request:
    return cast(Request, _decode(data, _REQUESTS))


def decode_reply(data: bytes) -> Reply:
    return cast(Reply, _decode(data, _REPLIES))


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
    return int(low) if low < -1 else int(high) if high >= count else None


def _decode(data: bytes, kinds: dict[str, Any]) -> object:
    content = _unpack(data)
    name = content.pop("type", None)
    kind = kinds.get(name) if type(name) is str else None
    if kind is None:
        raise ProtocolError("encoding", f"`type` must be one of {', '.join(kinds)}")
    # Another version may have other fields, so this comes before any check of them.
    if kind is Hello and type(version := content.get("version")) is int and version != VERSION:
        raise ProtocolError("version", f"the server speaks version {VERSION}, not {version}")
    types = _FIELDS[kind]
    for key, value in content.items():
        if key not in types:
            raise ProtocolError("encoding", f"`{name}` has no field {key[:40]!r}")
        if type(value) is not types[key]:  # not isinstance: True would pass for an int
            raise ProtocolError("encoding", f"`{key}` must be of type {types[key].__name__}")
    if missing := _REQUIRED[kind].difference(content):
        raise ProtocolError("encoding", f"`{name}` lacks {', '.join(sorted(missing))}")
    return kind(**content)


def _unpack(data: bytes) -> dict[str, Any]:
    try:
        content = msgpack.unpackb(
            data,
            object_pairs_hook=_without_repeats,
            max_str_len=MAX_TEXT,
            max_array_len=0,
            max_map_len=32,
            max_ext_len=0,
        )
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        cause = str(error)[:100] or type(error).__name__
        raise ProtocolError("encoding", f"not one flat msgpack map: {cause}") from None
    if type(content) is not dict:
        raise ProtocolError("encoding", "not a msgpack map")
    return content


def _without_repeats(pairs: Any) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) != len(pairs):
        raise ValueError("a key is repeated")
    return content
