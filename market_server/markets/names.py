"""Names of agents and arms: always text, and spelled one way however they were saved."""

import re
import reprlib
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import TypeVar

import numpy as np

from market_server.tables import Shown
from protocol.errors import InputError
from protocol.limits import MAX_TEXT

T = TypeVar("T", bound=str)

_WHOLE_FLOAT = re.compile(r"(0|-?[1-9][0-9]*)\.0+")
_INVISIBLE = re.compile(r"[\u200b\u2060\ufeff]")  # zero-width spaces, which come with pasted text
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")

_brief = reprlib.Repr()
_brief.maxstring, _brief.maxlevel = 60, 1


def quote(value: object) -> str:
    """Show a piece of the user's input in a message: short, and on one line."""
    return f"a {type(value).__name__}" if isinstance(value, Shown) else _brief.repr(value)


def some_of(names: Sequence[object], most: int = 3) -> str:
    return ", ".join(map(quote, names[:most])) + (", …" if len(names) > most else "")


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def one_of(choices: Iterable[T], given: object, what: str) -> T:
    """The choice that was meant, whatever its case, and with `_` for `-` or the reverse."""
    known = {choice.replace("_", "-"): choice for choice in choices}
    if (choice := known.get(str(given).strip().lower().replace("_", "-"))) is None:
        raise InputError(f"{what} {quote(given)} is not one of {', '.join(known.values())}")
    return choice


def check_agents(given: Iterable[str], agents: tuple[str, ...]) -> None:
    for name in given:
        if name not in agents:
            raise InputError(f"the market has no agent {name!r}; it has {', '.join(agents):.200}")


def clean_name(value: object) -> str:
    """Trim a name and compose its accents. The ids `7`, `7.0` and `"7.0"` all become `"7"`."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"{quote(value)} is not a name")
    name = " ".join(_INVISIBLE.sub("", str(value)).split())
    if not name or value != value:  # the second is NaN, which is how pandas spells a blank
        raise InputError("a name is blank")
    if len(name) > MAX_TEXT:
        raise InputError(f"the name {quote(name)} is longer than {MAX_TEXT:,} characters")
    if _UNPRINTABLE.search(name):
        raise InputError(f"the name {quote(name)} holds a control character")
    whole = _WHOLE_FLOAT.fullmatch(name)
    return whole[1] if whole else unicodedata.normalize("NFC", name)


def folded(name: str) -> str:
    """What is left of a name without the ways in which two people may type it."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".,; ") or name


def distinct_names(values: Iterable[object], side: str) -> tuple[str, ...]:
    """Clean the names of one side, "agent" or "arm", and refuse a repeated one."""
    if not np.iterable(values):
        raise InputError(f"the {side}s are a list of names, not {quote(values)}")
    names = tuple(map(clean_name, values))
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{side} {quote(name)} is repeated")
    return names


def default_agents(count: int) -> tuple[str, ...]:
    """a, b, …, z, aa, ab, …"""

    def letters(position: int) -> str:
        rest, last = divmod(position, 26)
        return (letters(rest - 1) if rest else "") + chr(ord("a") + last)

    return tuple(map(letters, range(count)))


def default_arms(count: int) -> tuple[str, ...]:
    """1, 2, 3, …"""
    return tuple(str(position + 1) for position in range(count))
