"""The mappings and lists of a document, as the shape that its reader expects."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from market_server.files.documents import Duplicate
from market_server.files.values import keyword
from market_server.markets.names import quote
from protocol.errors import InputError


def is_nothing(value: object) -> bool:
    """YAML reaches us as text, so its empty values are here too."""
    return value is None or (isinstance(value, str) and value in ("", "~", "null"))


def is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def as_fields(value: object, known: Collection[str]) -> dict[str, Any]:
    """A mapping whose keys are among the known ones, in any case or spacing."""
    fields = {}
    for key, field in as_mapping(value).items():
        if keyword(key) not in known:
            raise InputError(f"the key {quote(key)} is not one of {', '.join(known)}")
        if keyword(key) in fields:
            raise InputError(f"the key {quote(key)} is a duplicate")
        fields[keyword(key)] = field
    return fields


def as_mapping(value: object) -> Mapping[Any, Any]:
    if isinstance(value, Duplicate):
        raise InputError(f"the key {quote(value.key)} is a duplicate")
    if not isinstance(value, Mapping):
        raise InputError(f"expected keys with values, found {quote(value)}")
    return value


def as_list(value: Any, expected: str = "a list of names, best first") -> Sequence[Any]:
    if is_nothing(value):
        return ()
    if not is_list(value):
        raise InputError(f"expected {expected}, found {quote(value)}")
    return list(value.tolist() if isinstance(value, np.ndarray) else value)
