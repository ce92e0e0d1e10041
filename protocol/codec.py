"""Messages to bytes and back. Decoding is strict, and raises nothing but ProtocolError."""

from contextlib import suppress
from dataclasses import fields
from functools import lru_cache
from typing import Any, TypeVar, get_args

import msgpack

from protocol.errors import ProtocolError
from protocol.limits import MAX_TEXT
from protocol.messages import VERSIONS, Hello, Reply, Request

M = TypeVar("M")

_NAMES = {kind: kind.__name__.lower() for kind in get_args(Request | Reply)}
_REQUESTS: dict[str, type[Request]] = {_NAMES[kind]: kind for kind in get_args(Request)}
_REPLIES: dict[str, type[Reply]] = {_NAMES[kind]: kind for kind in get_args(Reply)}
# An optional field is annotated `T | None`; on the wire it is a T, or absent.
_FIELDS: dict[type, dict[str, Any]] = {
    kind: {field.name: (get_args(field.type) or [field.type])[0] for field in fields(kind)}
    for kind in _NAMES
}
_DUE = {key: due for kind in _REQUESTS.values() for key, due in _FIELDS[kind].items()}
_TYPES = {bytes: "bin", list: "array", dict: "map", type(None): "nil"}
_pack = msgpack.Packer().pack


def encode(message: Request | Reply) -> bytes:
    kind = type(message)
    content = {"type": _NAMES[kind]}
    for name in _FIELDS[kind]:
        if (value := getattr(message, name)) is not None:
            content[name] = value
    return _pack(content)


def decode_request(data: bytes) -> Request:
    return _decode(data, _REQUESTS)


def decode_reply(data: bytes) -> Reply:
    return _decode(data, _REPLIES)


def _decode(data: bytes, kinds: dict[str, type[M]]) -> M:
    content = _unpack(data)
    name = content.pop("type", None)
    kind = kinds.get(name) if type(name) is str else None
    if kind is None:
        raise ProtocolError("encoding", f"`type` must be one of {', '.join(kinds)}")
    # Another version may have other fields, so this comes before any check of them.
    if kind is Hello and type(version := content.get("version")) is int and version not in VERSIONS:
        spoken = f"{VERSIONS[0]} to {VERSIONS[-1]}"
        raise ProtocolError("version", f"the server speaks versions {spoken}, not {version}")
    _check_fields(name, tuple(content), *map(type, content.values()))
    return kind(**content)


@lru_cache  # a peer sends the same few layouts again and again
def _check_fields(name: str, keys: tuple[str, ...], *types: type) -> None:
    kind = (_REQUESTS | _REPLIES)[name]
    for key, given in zip(keys, types, strict=True):
        if (due := _FIELDS[kind].get(key)) is None:
            raise ProtocolError("encoding", f"`{name}` has no field {key[:40]!r}")
        if given is not due:  # not issubclass: True would pass for an int
            raise ProtocolError("encoding", _wrong_type(key, given, due))
    required = {field.name for field in fields(kind) if field.default is not None}
    if missing := required.difference(keys):
        raise ProtocolError("encoding", f"`{name}` lacks {', '.join(sorted(missing))}")


def _wrong_type(key: str, given: type, due: type) -> str:
    was, must = (_TYPES.get(kind, kind.__name__) for kind in (given, due))
    hint = ""
    if due is bytes and given is list:
        hint = ": pack the numbers into little-endian bytes"
    elif given is type(None):
        hint = ": leave an optional field out"
    return f"`{key}` must be of type {must}, and came as msgpack {was}{hint}"


def _unpack(data: bytes) -> dict[str, Any]:
    try:
        content = msgpack.unpackb(
            data, max_str_len=MAX_TEXT, max_array_len=0, max_map_len=32, max_ext_len=0
        )
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        if key := _key_of_array(data):
            raise ProtocolError("encoding", _wrong_type(key, list, _DUE[key])) from None
        cause = str(error)[:100] or type(error).__name__
        raise ProtocolError("encoding", f"not one flat msgpack map: {cause}") from None
    if type(content) is not dict:
        raise ProtocolError("encoding", "not a msgpack map")
    # In the usual, short form of a map, its first byte counts its pairs.
    if data[0] != 0x80 + len(content) and len(_pairs(data)) != len(content):
        raise ProtocolError("encoding", "not one flat msgpack map: a key is repeated")
    return content


def _pairs(data: bytes) -> Any:
    return msgpack.unpackb(data, object_pairs_hook=list)


def _key_of_array(data: bytes) -> str | None:
    """The field that was sent as a msgpack array, found without building that array."""
    unpacker = msgpack.Unpacker(max_array_len=0, max_map_len=0, max_ext_len=0)
    with suppress(ValueError, TypeError, IndexError, msgpack.UnpackException):
        unpacker.feed(data)
        for _ in range(min(32, unpacker.read_map_header())):
            key, first = unpacker.unpack(), data[unpacker.tell()]
            if first >> 4 == 9 or first in (0xDC, 0xDD):
                return key if key in _DUE else None
            unpacker.skip()
    return None
