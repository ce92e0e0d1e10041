"""The variables that a policy carries: what no agent may have, and what all would share."""

import dis
import gc
import inspect
import io
import random
from collections.abc import Iterator
from functools import cached_property
from itertools import chain, islice, pairwise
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
from protocol.usercode.inspection import codes_in, is_ours, name_of, reachable, variables
from protocol.usercode.local_imports import LINES, is_users
from protocol.usercode.naming import USE_A_FILE
from protocol.usercode.pickling import CACHED, Pickler

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_MOST_MEMBERS = 100  # of a list or a dictionary, that are searched for a generator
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
            return f"cannot be sent to an agent's process ({error}): {USE_A_FILE}"
        return None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CACHED):
            return list, ([vars(value)],)
        return NotImplemented

    def persistent_id(self, value: Any) -> int | None:
        if isinstance(value, FunctionType | type | ModuleType | cached_property):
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


def shared_generators(policy: Any) -> list[str]:
    """Words that name each variable with a random generator that the run's seed does not decide."""
    holders = [
        each
        for each in reachable(policy)
        if not isinstance(each, FunctionType) or not is_ours(each)
    ]
    functions = [each for each in holders if isinstance(each, FunctionType)]
    codes = [code for function in functions for code in codes_in(function.__code__)]
    names = {
        step.argval
        for code in codes
        for owner, step in pairwise(dis.get_instructions(code))
        if step.opcode in dis.hasname and "world" not in str(owner.argval)  # not `world.rng`
    }
    # SciPy's distributions hold NumPy's global generator, and only `rvs` draws from it.
    samples = any(
        "rvs" in code.co_names and "random_state" not in str(code.co_consts) for code in codes
    )
    found: dict[int, str] = {}
    for name, value in chain(_within_reach(holders, names), *map(_dotted_names, functions)):
        generator = getattr(value, "__self__", None) if inspect.isroutine(value) else value
        if isinstance(generator, _GENERATORS):
            found.setdefault(id(generator), name)
        elif samples and str(type(value).__module__).startswith("scipy.stats"):
            found.setdefault(id(value), name)
    return list(found.values())


def _within_reach(holders: list[Any], names: set[str]) -> Iterator[tuple[str, Any]]:
    """Their variables, and those attributes of modules and objects that some code names."""
    waiting = [each for holder in holders for each in variables(holder)]
    seen = set()
    for name, value in waiting:  # the list grows on the way
        if id(value) in seen:
            continue
        seen.add(id(value))
        yield name, value
        if isinstance(value, ModuleType):
            if is_users(value.__spec__) or LINES in vars(value):
                used = sorted(names & vars(value).keys())
                waiting += [(f"`{value.__name__}.{key}`", vars(value)[key]) for key in used]
        elif type(value) in (list, tuple, dict):
            members = value.values() if isinstance(value, dict) else value
            waiting += [(name, member) for member in islice(members, _MOST_MEMBERS)]
        elif not callable(value):
            attributes = getattr(value, "__dict__", {})
            waiting += [(name, attributes[key]) for key in names & attributes.keys()]


def _dotted_names(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """What it takes from libraries, as in `np.random.rand`."""
    for code in codes_in(function.__code__):
        name, value = "", None
        for step in dis.get_instructions(code):
            if step.opname == "LOAD_GLOBAL":
                name, value = step.argval, function.__globals__.get(step.argval)
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType):
                name = f"{name}.{step.argval}"
                value = vars(value).get(step.argval)
                yield f"`{name}` in {function.__name__}", value
            else:
                value = None
