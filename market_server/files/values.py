"""Single values in a file, and saying where a bad one stands."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from math import isfinite
from numbers import Real
from os import PathLike
from pathlib import Path
from unicodedata import normalize

from market_server.markets.names import quote
from protocol.errors import InputError

# Narrower than float(), which also reads "1_0", "nan" and "infinity".
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[0-9]{1,3}([,' \u00a0\u202f][0-9]{3})+|[0-9]+(_[0-9]+)+")
_SUFFIXES = {"k": 3, "K": 3, "m": 6, "M": 6}
_SPACING = re.compile(r"[-_\u200b\ufeff]")


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file, row or key in front of any complaint about the input."""
    try:
        yield
    except InputError as error:
        raise error if place is None else error.at(place) from None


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


def whole(value: object) -> int:
    """A whole number, however it is spelled: 100000, 1e5, "100,000", "100_000" or "100k"."""
    if isinstance(value, Real | str) and not isinstance(value, bool):
        text = str(value).strip()
        text = re.sub(r"\D", "", text) if _GROUPED.fullmatch(text) else text
        digits, zeros = (text[:-1], _SUFFIXES[text[-1]]) if text[-1:] in _SUFFIXES else (text, 0)
        if _NUMBER.fullmatch(digits) and abs(float(digits)) < 1e60:
            exact = Fraction(digits) * 10**zeros if float(digits) else Fraction()
            if exact.denominator == 1:
                return int(exact)
    raise InputError(f"{quote(value)} is not a whole number")


def as_path(path: str | PathLike[str]) -> Path:
    """A shell leaves the `~` of `--out=~/results` as it is, and so does Python."""
    try:
        if "\0" in str(path):
            raise TypeError
        return Path(path).expanduser()
    except TypeError:
        raise InputError(f"{quote(path)} is not the name of a file") from None
    except RuntimeError:
        raise InputError(f"{path}: there is no home folder of {Path(path).parts[0]}") from None


def keyword(text: object) -> str:
    """A key or a header without regard to case or spacing: "Arm Rank " is `arm_rank`."""
    return "_".join(_SPACING.sub(" ", normalize("NFC", str(text)).casefold()).split())
