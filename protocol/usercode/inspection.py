"""Looking through a function: the code that it can reach, and the variables that it carries."""

import dis
import inspect
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

from protocol.usercode.local_imports import OURS, is_installed


def without_partials(given: Any) -> tuple[Any, tuple[Any, ...], dict[str, Any]]:
    """The function inside any partials, and the arguments and keywords that they bind."""
    arguments: tuple[Any, ...] = ()
    keywords: dict[str, Any] = {}
    while isinstance(given, partial):
        given, arguments, keywords = given.func, given.args + arguments, given.keywords | keywords
    return given, arguments, keywords


def name_of(given: Any) -> str:
    function = without_partials(given)[0]
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """It, and the functions that it defines."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def reachable(function: Any, *, within_ours: bool = False) -> Iterator[Any]:
    """The functions, classes and partials that a function can reach, outside the libraries.

    It stops at our own functions, unless `within_ours`.
    """
    seen, queue = {}, [function]
    while queue:
        if id(value := queue.pop()) in seen:
            continue
        seen[id(value)] = value
        if isinstance(value, type):
            yield value
            queue += [member for base in value.__mro__[:-1] for member in vars(base).values()]
        elif isinstance(value, partial):
            yield value
            queue += [value.func, *value.args, *value.keywords.values()]
        elif isinstance(value, staticmethod | classmethod) or inspect.ismethod(value):
            queue.append(value.__func__)
        elif isinstance(value, FunctionType):
            queue.append(getattr(value, "__wrapped__", None))
            if is_ours(value):
                yield value
                if within_ours:
                    queue += _referred_to(value)
            elif not is_installed(value.__code__.co_filename):
                yield value
                queue += _referred_to(value)


def names_used(function: Any, *, within_ours: bool = False) -> set[str]:
    """The names in the code that a function can reach, and those of our functions there."""
    names: set[str] = set()
    for value in reachable(function, within_ours=within_ours):
        if not isinstance(value, FunctionType):
            continue
        if is_ours(value):
            names.add(value.__name__)
        if within_ours or not is_ours(value):
            names |= _names_in(value)
    return names


def is_ours(function: FunctionType) -> bool:
    return str(function.__globals__.get("__name__")).partition(".")[0] in OURS


def _names_in(function: FunctionType) -> set[str]:
    return {name for code in codes_in(function.__code__) for name in code.co_names}


def _referred_to(function: FunctionType) -> list[Any]:
    names = _names_in(function)
    found = [function.__globals__.get(name) for name in names]
    modules = [vars(each) for each in found if isinstance(each, ModuleType)]
    attributes = [module.get(name) for module in modules for name in names]
    return [*found, *attributes, *closure_of(function).values()]


def closure_of(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the variable is not set yet
            found[name] = cell.cell_contents
    return found


def variables(holder: Any) -> Iterator[tuple[str, Any]]:
    """What a function, a class or a partial carries, each with words that name it."""
    if isinstance(holder, partial):
        for position, value in enumerate(holder.args, 1):
            yield f"its argument {position}", value
        for name, value in holder.keywords.items():
            yield f"its argument `{name}`", value
        if not isinstance(holder.func, FunctionType | type):
            yield from variables(holder.func)
    elif isinstance(holder, FunctionType):
        code, owner = holder.__code__, holder.__name__
        positional = reversed(code.co_varnames[: code.co_argcount])
        defaults = dict(zip(positional, reversed(holder.__defaults__ or ()), strict=False))
        for name, value in (defaults | (holder.__kwdefaults__ or {})).items():
            yield f"the default of `{name}` in {owner}", value
        for name, value in (globals_of(holder) | closure_of(holder)).items():
            yield f"the variable `{name}` in {owner}", value
        for name, value in vars(holder).items():
            yield f"`{owner}.{name}`", value
    elif inspect.ismethod(holder):
        yield from variables(holder.__self__)
    else:
        owner = getattr(holder, "__name__", "self")
        for name, value in getattr(holder, "__dict__", {}).items():
            if not name.startswith(("__", "_abc_")):
                yield f"`{owner}.{name}`", value


def globals_of(function: FunctionType) -> dict[str, Any]:
    """Not every name in its code: `self.market` does not read the global `market`."""
    names = []
    for code in codes_in(function.__code__):
        own = {"__name__", "__annotations__"}  # in the body of a class
        for step in dis.get_instructions(code):
            if step.opname == "STORE_NAME":
                own.add(step.argval)
            elif step.opname.endswith("_GLOBAL") or (
                step.opname == "LOAD_NAME" and step.argval not in own
            ):
                names.append(step.argval)
    return {name: function.__globals__[name] for name in names if name in function.__globals__}
