"""The edge of the Python API: arguments are checked, and converted, by their annotations.

A wrong one gets an InputError that names it, and one that plainly stands for the right thing, such
as 1e5 for a whole number or a file's name for a market, is taken as that.
"""

import inspect
import os
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import wraps
from numbers import Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin

from market_server.files import load_market, market_from_dict
from market_server.files.values import as_path, number, whole
from market_server.markets.market import Market
from market_server.markets.names import one_of, quote
from market_server.markets.rewards import Rewards
from market_server.options import flag_of
from protocol.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

_WORDS: dict[Any, str] = {
    NoneType: "None",
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "a path",
    os.PathLike: "a path",
    Sequence: "a list",
    tuple: "a list",
    Mapping: "a dictionary",
    Callable: "a function",
    Rewards: "Rewards or a family's name",
}
_INTERNAL = ("UserCode", "PolicySpec")  # which we pass, and users do not


class _Unfit(Exception):
    """The value is not of this kind, though it may be of another that the annotation allows."""


def checked(function: F, module: str | None = "bandit_market") -> F:
    """The function for users. `module` is where they find it, if not where it is defined."""
    signature = inspect.signature(function)

    @wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        try:
            bound = signature.bind(*args, **keywords)
        except TypeError:
            return function(*args, **keywords)  # for Python's own message
        given = bound.arguments
        for name in sorted(given, key=lambda name: name != "seed"):  # a market file needs the seed
            parameter = signature.parameters[name]
            if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
                given[name] = _converted(
                    name, given[name], parameter.annotation, given.get("seed", 0)
                )
        try:
            return function(*bound.args, **bound.kwargs)
        except InputError as error:
            _translate_flags(error, signature.parameters)
            raise

    call.__module__ = module or function.__module__
    return cast(F, call)


def _translate_flags(error: InputError, names: Container[str]) -> None:
    """Advice is worded for the command line. A note shows in a traceback, and not there."""
    pairs = [f"{flag_of(name)} is the argument `{name}`" for name in error.options if name in names]
    if pairs and not hasattr(error, "__notes__"):
        error.add_note(f"In Python, {' and '.join(pairs)}.")


def _converted(name: str, value: Any, annotation: Any, seed: int) -> Any:
    hints = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    kinds = {get_origin(hint) or hint: hint for hint in hints}
    if value is None and NoneType in kinds:
        return None
    if isinstance(value, str | os.PathLike) and kinds.keys() & {Path, os.PathLike}:
        if "\0" in str(value):
            raise InputError(f"{name} is no path: {quote(value)}")
        return as_path(value) if os.fspath(value).startswith("~") else value
    if isinstance(value, str) and str in kinds and Rewards in kinds:  # its sigma may come apart
        return value
    # A dictionary would also pass for a list of its keys.
    for kind in sorted(kinds, key=lambda kind: kind is not Mapping):
        with suppress(_Unfit):
            return _as(kind, kinds[kind], name, value, seed)
    public = [kind for kind in kinds if kind.__name__ not in _INTERNAL]
    words = dict.fromkeys(_WORDS.get(kind) or f"a {kind.__name__}" for kind in public)
    raise InputError(f"{name} must be {' or '.join(words)}, not {quote(value)}")


def _as(kind: Any, hint: Any, name: str, value: Any, seed: int) -> Any:
    if kind in (int, float):
        with suppress(InputError, OverflowError):
            if kind is int:
                return whole(value)
            if not isinstance(value, Real):
                return number(value)
            float(value)  # a whole number may be too large for one
            return value
    elif kind is bool:
        if not (isinstance(value, str | bytes) and value):  # "false" and "no" would count as true
            with suppress(ValueError, TypeError):
                return bool(value)
    elif kind is Literal:
        return one_of(get_args(hint), value, name)
    elif kind is Market:
        return _market(value, seed)
    elif kind is Rewards and isinstance(value, Mapping):
        with suppress(TypeError):
            return Rewards(**value)
    elif kind is Rewards and (isinstance(value, str) or callable(value)):
        return Rewards(value)
    elif kind in (Sequence, tuple) and isinstance(value, Iterable):
        axes = getattr(value, "ndim", 1)
        if axes == 1 or (axes > 1 and str not in get_args(hint)):
            return value if isinstance(value, Sequence) else list(value)
    elif not _is_checkable(kind) or isinstance(value, kind):
        return value
    raise _Unfit


def _market(value: Any, seed: int) -> Market:
    if isinstance(value, str | os.PathLike):
        return load_market(as_path(value), seed=seed)
    if isinstance(value, Mapping):
        return market_from_dict(value, seed=seed)
    if isinstance(market := getattr(value, "market", value), Market):  # as an importer returns it
        return market
    raise _Unfit


def _is_checkable(kind: Any) -> bool:
    """Arrays and the like are left to the function that reads them."""
    unchecked = Any, inspect.Parameter.empty
    return (
        isinstance(kind, type)
        and kind not in unchecked
        and not getattr(kind, "_is_protocol", False)
    )


def check_construction(*classes: type) -> None:
    """Have these classes check their arguments too. They are defined below this module's layer."""
    for kind in classes:
        kind.__init__ = checked(kind.__init__, module=None)  # type: ignore[misc]
