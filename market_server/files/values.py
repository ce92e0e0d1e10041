"""Single values in a file, and saying where a bad one stands."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from math import isfinite
from numbers import Real
from unicodedata import normalize

from market_server.markets.names import quote
from protocol.errors import InputError

# Narrower than float(), which also reads "1_0", "nan" and "infinity".
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_SPACING = re.compile(r"[-_\u200b\ufeff]")


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file, row or key in front of any complaint about the input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def number(value: object) -> float:
    """A finite number, given as one or as text."""
    if isinstance(value, float) and isfinite(value):
        return value
    if isinstance(value, str):
        readable = bool(_NUMBER.fullmatch(value.strip()))
    else:
        readable = isinstance(value, Real) and not isinstance(value, bool)
    if not readable:
        raise InputError(f"{quote(value)} is not a number")
    result = float(str(value))  # by way of text, a huge integer is infinite and not an error
    if not isfinite(result):
        raise InputError(f"{quote(value)} is not a finite number")
    return result


def keyword(text: object) -> str:
    """A key or a header without regard to case or spacing: "Arm Rank " is `arm_rank`."""
    return "_".join(_SPACING.sub(" ", normalize("NFC", str(text)).casefold()).split())
