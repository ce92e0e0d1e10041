"""What a function may not take along to an agent, and the variable that holds it."""

import gc
import inspect
import io
from collections.abc import Iterator
from functools import cached_property
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from agent_client.interface import World
from market_server.markets.market import Market
from market_server.markets.rewards import Rewards
from market_server.results.result import Result
from protocol.errors import InputError
from protocol.usercode.code import UserCode
from protocol.usercode.inspection import name_of, variables
from protocol.usercode.pickling import Pickler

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
        if isinstance(value, World | UserCode) or (knowing and kind is not Rewards):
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


def refuse_secrets(policy: Any, pickler: Pickler) -> None:
    """Raise InputError, with the variable's name, if a policy carries what no agent may have."""
    inspector = Inspector()
    for name, value in _carried(policy, pickler):
        if objection := inspector.objection(value):
            raise InputError(f"{name_of(policy)} is refused: {name} {objection}")


def _carried(policy: Any, pickler: Pickler) -> Iterator[tuple[str, Any]]:
    for holder in pickler.met:
        if isinstance(holder, ModuleType):
            for name, value in pickler.attributes(holder).items():
                yield f"`{holder.__name__}.{name}`", value
        else:
            yield from variables(holder)
    if not inspect.isfunction(policy) and not inspect.isclass(policy):
        yield from variables(policy)
        yield "it", policy
