"""What a function may not take along to an agent, and the variable that holds it."""

import dis
import gc
import inspect
import io
from collections.abc import Iterator
from functools import cached_property, partial
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from agent_client.interface import World
from agent_client.runtime.callables import closure_of, codes_in
from market_server.markets.market import Market
from market_server.markets.rewards import Rewards
from market_server.results.result import Result

_KNOWING = ("market_server.", "bandit_market.", "agent_client.runtime.")


class Forbidden(Exception):
    """Its text says what was found."""


class Inspector(cloudpickle.Pickler):  # type: ignore[misc]
    """Looks through one value at a time, and stops at the code in it."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO(), protocol=5)

    def objection(self, value: Any) -> str | None:
        try:
            self.dump(value)
        except Forbidden as found:
            return f"holds {found}, which no agent may know: pass only plain parameters"
        except Exception as error:
            return f"cannot be sent to an agent's process ({error}): make it inside the policy"
        return None

    def persistent_id(self, value: Any) -> int | None:
        if isinstance(value, FunctionType | type | ModuleType):
            return 0
        if hasattr(type(value), "cache_parameters"):  # a cached function
            return 0
        kind = type(value)
        knowing = any(str(base.__module__).startswith(_KNOWING) for base in kind.__mro__)
        if isinstance(value, World) or (knowing and kind is not Rewards):
            raise Forbidden(f"a {kind.__name__}")
        if inspect.isgenerator(value):
            raise Forbidden("the live state of a generator")
        if isinstance(value, np.ndarray):
            for what, secret in self._secrets:
                copied = what.endswith("means") and secret.size > 2
                if np.may_share_memory(value, secret) or (copied and np.array_equal(value, secret)):
                    raise Forbidden(what)
        return None

    @cached_property
    def _secrets(self) -> list[tuple[str, Any]]:
        """An array does not know its owner, so every market and result in memory is asked."""
        owners = [each for each in gc.get_objects() if type(each) in (Market, Result)]
        return [
            (f"a {type(owner).__name__.lower()}'s {name}", array)
            for owner in owners
            for name, array in list(vars(owner).items())
            if isinstance(array, np.ndarray)
        ]


def variables(holder: Any) -> Iterator[tuple[str, Any]]:
    """What a function, a class or a partial carries, each with words that name it."""
    if isinstance(holder, partial):
        for position, value in enumerate(holder.args, 1):
            yield f"its argument {position}", value
        yield from ((f"its argument `{name}`", value) for name, value in holder.keywords.items())
        if not isinstance(holder.func, FunctionType | type):
            yield from variables(holder.func)
    elif isinstance(holder, FunctionType):
        code, owner = holder.__code__, holder.__name__
        positional = reversed(code.co_varnames[: code.co_argcount])
        defaults = dict(zip(positional, reversed(holder.__defaults__ or ()), strict=False))
        for name, value in (defaults | (holder.__kwdefaults__ or {})).items():
            yield f"the default of `{name}` in {owner}", value
        used = {name: holder.__globals__[name] for name in _globals(holder)}
        for name, value in (used | closure_of(holder)).items():
            yield f"the variable `{name}` in {owner}", value
        yield from ((f"`{owner}.{name}`", value) for name, value in vars(holder).items())
    elif inspect.ismethod(holder):
        yield from variables(holder.__self__)
    else:
        owner = getattr(holder, "__name__", "self")
        for name, value in getattr(holder, "__dict__", {}).items():
            if not name.startswith(("__", "_abc_")):
                yield f"`{owner}.{name}`", value


def _globals(function: FunctionType) -> list[str]:
    """Not every name in its code: `self.market` does not read the global `market`."""
    steps = (step for code in codes_in(function.__code__) for step in dis.get_instructions(code))
    names = (step.argval for step in steps if step.opname.endswith("_GLOBAL"))
    return [name for name in names if name in function.__globals__]
