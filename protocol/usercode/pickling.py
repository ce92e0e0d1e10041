"""Pickling the user's code as it is in memory.

cloudpickle does most of the work. Where its copy would behave otherwise than the original, this
either mends the copy or refuses the function.
"""

import dis
import functools
import io
import linecache
import marshal
import operator
import pkgutil
import random
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from enum import EnumType
from importlib.util import find_spec, resolve_name
from itertools import accumulate, combinations, pairwise
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from protocol.usercode.inspection import codes_in, globals_of
from protocol.usercode.local_imports import FILE_MODULE, LINES, is_users, users_modules

LEFT_BEHIND = "__left_behind__"  # in a module that was pickled in part: the names that it lacks
# Every process has its own of these, so a copy would make all agents draw the same numbers.
_GLOBAL_GENERATORS = ("numpy.random.mtrand:_rand", "random:_inst")
_BY_ANY_NAME = {"getattr", "hasattr", "vars", "dir", "__dict__", "attrgetter", "getmembers"}
_HASHED = (dict, set, defaultdict, Counter)
_PLAIN_KEYS = {str, int, float, bool, type, type(None)}
_WHEREABOUTS = ("__package__", "__path__", "__file__")
CACHED = type(functools.cache(print))
_OF_EVERY_CACHE = {*functools.WRAPPER_ASSIGNMENTS, "__wrapped__", "cache_parameters"}
_DISPATCHING = functools.singledispatch(print).__code__  # type: ignore[attr-defined]


class CannotTravel(Exception):
    """Its text says what the function does that a copy could not."""


class Call:
    """Stands for what this call gives when the pickle is loaded."""

    def __init__(self, function: Any, *arguments: Any, state: Any = None) -> None:
        self._parts = function, arguments, state

    def __reduce__(self) -> Any:
        return self._parts


class Later:
    """Stands for calls that come after all else. Pickling them may add more to the list."""

    def __init__(self, calls: list[Call]) -> None:
        self._calls = calls

    def __reduce__(self) -> Any:
        calls = self._calls.copy()
        self._calls.clear()
        return list, ([*calls, Later(self._calls)] if calls else [],)


@dataclass(frozen=True)
class Wanted:
    """What a pass learns, and the next one needs."""

    names: set[str] = field(default_factory=set)  # of the attributes that modules are to give
    imports: set[str] = field(default_factory=set)  # the modules that must be importable
    views: dict[int, Any] = field(default_factory=dict, compare=False)  # arrays that overlap, by id


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """One pass. `found` grows by what the code that it meets refers to."""

    def __init__(self, wanted: Wanted) -> None:
        self.file = io.BytesIO()
        super().__init__(self.file, protocol=5)
        self.wanted = wanted
        self.found = replace(wanted, names=set(wanted.names), imports=set(wanted.imports))
        self.met: list[Any] = []  # the functions, classes and modules that were pickled by value
        self.kinds: set[type] = set()  # of all that was pickled
        self._arrays: list[np.ndarray[Any, Any]] = []
        self._users = users_modules() | {"__main__": sys.modules["__main__"]}
        self._namespaces: dict[int, tuple[Call, dict[tuple[str, int], str]]] = {}
        self._cells: dict[int, CellType] = {}  # by the id of a closure's cell, its copy
        self._rehashed: dict[int, Any] = {}
        self._later: list[Call] = []
        self._importable: list[ModuleType] = []
        self._dotted: set[str] = set()  # modules that some code uses as in `config.RATE`
        self._passed: set[str] = set()  # and as in `setting(config)`

    def pickle(self, function: Any) -> bytes:
        imports = sorted(self.wanted.imports & self._users.keys())
        self._importable += [self._users[name] for name in imports]
        with _by_value(self._users):
            self.dump(Call(operator.getitem, [(function, self._importable), Later(self._later)], 0))
        if self.found.names & _BY_ANY_NAME:
            self._want_whole_modules()
        return self.file.getvalue()

    def attributes(self, module: ModuleType) -> dict[str, Any]:
        wanted = self.wanted.names | {"__all__", "__getattr__"}
        wanted -= {"__builtins__", "__loader__", "__spec__"}
        return {name: value for name, value in vars(module).items() if name in wanted}

    def overlapping_arrays(self) -> dict[int, Any]:
        """Those that it pickled and that share memory with another, by id."""
        by_owner: dict[int, list[Any]] = {}
        for array in self._arrays:
            by_owner.setdefault(id(_owner(array)), []).append(array)
        found: dict[int, Any] = {}
        for arrays in by_owner.values():
            if any(np.may_share_memory(*pair) for pair in combinations(arrays, 2)):
                found |= {id(array): array for array in arrays}
        return found

    def persistent_id(self, value: Any) -> Any:
        """A key may be loaded before its class has its `__hash__`, so it is put in again last."""
        if type(value) in _HASHED and id(value) not in self._rehashed:
            self._rehashed[id(value)] = value
            if all(map(_is_plain, value)):
                return None
            if isinstance(value, set):
                keys = list(map(_anew, value))
                self._later += [Call(set.clear, value), Call(set.update, value, keys)]
            else:
                items = [(_anew(key), member) for key, member in value.items()]
                self._later += [Call(dict.clear, value), Call(dict.update, value, items)]
        return None

    def reducer_override(self, value: Any) -> Any:
        self.kinds.add(type(value))
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, TypeVar):
            return TypeVar, (value.__name__,)
        if isinstance(value, np.ndarray):
            return self._array(value)
        if name := _global_generator(value):
            return pkgutil.resolve_name, (name,)
        if isinstance(value, CACHED) and not self._is_in_a_library(value):
            for name in vars(value).keys() - _OF_EVERY_CACHE:
                self._later.append(Call(setattr, value, name, vars(value)[name]))
            cache = Call(functools.lru_cache, *value.cache_parameters().values())
            return operator.call, (cache, value.__wrapped__)
        if isinstance(value, functools.cached_property):  # it holds a lock before Python 3.12
            return type(value), (value.func,), {"attrname": value.attrname}
        if isinstance(value, ModuleType) and self._users.get(value.__name__) is value:
            return self._users_module(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        return self._marker(value)

    def _marker(self, value: Any) -> Any:
        """A library knows an object such as `dataclasses.MISSING` by its identity."""
        home = type(value).__module__
        if getattr(value, "__dict__", None) == {} and home not in self._users:
            for name, candidate in getattr(sys.modules.get(home), "__dict__", {}).items():
                if candidate is value and home != FILE_MODULE:
                    return pkgutil.resolve_name, (f"{home}:{name}",)
        return NotImplemented

    def _is_in_a_library(self, value: Any) -> bool:
        home = getattr(value, "__module__", None)
        if home in self._users or home == FILE_MODULE:
            return False
        try:
            return pkgutil.resolve_name(f"{home}:{value.__qualname__}") is value
        except (ImportError, AttributeError, ValueError):
            return False

    def _array(self, array: Any) -> Any:
        """A view stays a view, since the code may write through one array and read the other."""
        self._arrays.append(array)
        if type(array).__module__ in self._users and getattr(array, "__dict__", None):
            self._later.append(Call(dict.update, Call(vars, array), dict(vars(array))))
        if id(array) not in self.wanted.views or (owner := _owner(array)) is array:
            return NotImplemented
        if type(array) is not np.ndarray or array.dtype.hasobject or not owner.flags.forc:
            raise CannotTravel("two of its arrays share memory")
        offset = array.ctypes.data - owner.ctypes.data
        return np.ndarray, (array.shape, array.dtype, owner, offset, array.strides)

    def _users_module(self, module: ModuleType) -> Any:
        self.met.append(module)
        if module.__name__ != "__main__":
            self.found.imports.add(module.__name__)
        copy, attributes = self._module(vars(module)), self.attributes(module)
        lacking = sorted(_plain_names(module) - attributes.keys())
        self._later.append(Call(setattr, copy, LEFT_BEHIND, lacking))
        return operator.getitem, ([copy], 0), attributes

    def _function(self, function: FunctionType) -> Any:
        if function.__code__ is _DISPATCHING and not self._is_in_a_library(function):
            rules = dict(vars(function)["registry"])
            dispatcher = Call(functools.singledispatch, rules.pop(object))
            for kind, rule in rules.items():
                register = Call(getattr, function, "register")
                self._later.append(Call(operator.call, register, kind, rule))
            return operator.getitem, ([dispatcher], 0)
        try:
            reduced = super().reducer_override(function)
        except NameError:  # from Python 3.14 on, an annotation may name what is not defined
            reduced = super().reducer_override(_with_annotations_as_text(function))
        if reduced is NotImplemented:
            return reduced
        self.met.append(function)
        make, (code, _, *arguments, cells), (attributes, slots), *rest = reduced
        slots["__globals__"] |= globals_of(function)  # cloudpickle misses those of a class's body
        module = self._module(function.__globals__)
        self._read(function)
        cells = cells and self._shared(cells, function)
        return make, (code, Call(vars, module), *arguments, cells), (attributes, slots), *rest

    def _shared(self, cells: tuple[CellType, ...], function: FunctionType) -> tuple[CellType, ...]:
        """cloudpickle gives each closure its own cells, so one would miss another's `nonlocal`."""
        originals = map(id, function.__closure__ or ())
        return tuple(map(self._cells.setdefault, originals, cells))

    def _class(self, kind: type) -> Any:
        if (reduced := super().reducer_override(kind)) is NotImplemented or len(reduced) < 3:
            return reduced
        self.met.append(kind)
        make, arguments, (attributes, slots), *rest = reduced
        attributes = self._class_attributes(kind, attributes)
        self._later.append(Call(setattr, kind, "__qualname__", kind.__qualname__))
        if isinstance(kind, EnumType):
            self._later += map(_with_its_attributes, kind)
        home = self._users.get(kind.__module__)
        if home and vars(home).get(kind.__name__) is kind:  # so that a policy can pickle instances
            self._later.append(Call(setattr, self._module(vars(home)), kind.__name__, kind))
            for name in self._users.keys() & _lineage(kind.__module__):
                module = self._module(vars(self._users[name]))
                self._later.append(Call(list.append, self._importable, module))
        # Without cloudpickle's random id for it, every load makes a class of its own.
        return make, (*arguments[:-2], None, arguments[-1]), (attributes, slots), *rest

    def _class_attributes(self, kind: type, attributes: dict[str, Any]) -> dict[str, Any]:
        """What runs when a class is made has run already, so it is put back last."""
        hooks = ["__init_subclass__"]
        if issubclass(kind, type):
            hooks += ["__new__", "__init__"]
        for name in hooks:
            if name in attributes:
                self._later.append(Call(setattr, kind, name, attributes.pop(name)))
        return attributes

    def _module(self, namespace: dict[str, Any]) -> Call:
        """An empty module, which its functions share as their globals."""
        if id(namespace) not in self._namespaces:
            state = {key: namespace[key] for key in _WHEREABOUTS if key in namespace}
            if "__path__" in state:
                state["__path__"] = list(state["__path__"])
            module = Call(ModuleType, str(namespace.get("__name__")), state=state)
            lines: dict[tuple[str, int], str] = {}
            self._namespaces[id(namespace)] = module, lines
            self._later.append(Call(setattr, module, LINES, lines))
        return self._namespaces[id(namespace)][0]

    def _read(self, function: FunctionType) -> None:
        """Only its own lines are kept: the rest of a script may hold the market."""
        namespace = function.__globals__
        lines = self._namespaces[id(namespace)][1]
        linecache.checkcache(file := function.__code__.co_filename)
        for code in codes_in(function.__code__):
            steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            if what := _beyond_a_copy(code, steps, namespace):
                raise CannotTravel(f"{function.__name__} uses {what}")
            words = {constant for constant in code.co_consts if isinstance(constant, str)}
            self.found.names.update(code.co_names, words)
            self._note_modules(steps, namespace)
            for line in (code.co_firstlineno, *(line for *_, line in code.co_lines() if line)):
                lines[file, line] = linecache.getline(file, line).strip()
            texts = {value for value in globals_of(function).values() if isinstance(value, str)}
            for name, members in _imports_of(code, steps, words | texts):
                self._import(name, members, namespace.get("__package__"))

    def _note_modules(self, steps: list[dis.Instruction], namespace: dict[str, Any]) -> None:
        for step, following in pairwise(steps):
            value = namespace.get(step.argval) if step.opname == "LOAD_GLOBAL" else None
            if not isinstance(value, ModuleType):
                continue
            if following.opname.endswith(("_ATTR", "_METHOD")) and following.argval != "__dict__":
                self._dotted.add(value.__name__)
            else:
                self._passed.add(value.__name__)

    def _want_whole_modules(self) -> None:
        """Those that may reach the code that works out names as it plays."""
        for module in self.met:
            if (
                isinstance(module, ModuleType)
                and module.__name__ not in self._dotted - self._passed
            ):
                self.found.names.update(_plain_names(module))

    def _import(self, name: str, members: tuple[str, ...], package: str | None) -> None:
        """What a function imports when it runs must travel too."""
        with suppress(ImportError, ValueError):  # it will meet that itself, and may expect it
            lineage = _lineage(name := resolve_name(name, package))
            if lineage[0] != "__main__" and is_users(find_spec(lineage[0])):
                __import__(name, fromlist=members)
                self.found.imports.update(lineage)


def _global_generator(value: Any) -> str | None:
    """Its place, if it is the generator behind the functions of `random` or `numpy.random`."""
    if isinstance(value, random.Random | np.random.RandomState):
        for name in _GLOBAL_GENERATORS:
            if pkgutil.resolve_name(name) is value:
                return name
    return None


def _beyond_a_copy(
    code: CodeType, steps: list[dis.Instruction], namespace: dict[str, Any]
) -> str | None:
    """A way to reach variables or classes that no code names, and which therefore stay behind."""
    if "__subclasses__" in code.co_names:
        return "__subclasses__()"
    if {"modules", "__name__"} <= set(code.co_names):
        return "sys.modules[__name__]"
    for at, step in enumerate(steps):
        if step.opname != "LOAD_GLOBAL" or step.argval in namespace:
            continue
        if step.argval == "globals":
            return "globals()"
        if step.argval in ("eval", "exec") and _count_arguments(step, steps[at:]) == 1:
            return f"{step.argval}()"
    return None


def _count_arguments(function: dis.Instruction, steps: Iterable[dis.Instruction]) -> int | None:
    """Of the call that begins where the function's name does."""
    for step in steps:
        if step.opname == "CALL" and _start(step) == _start(function):
            return step.arg
    return None


def _start(step: dis.Instruction) -> object:
    return step.positions and (step.positions.lineno, step.positions.col_offset)


def _is_plain(key: Any) -> bool:
    if type(key) in (tuple, frozenset):
        return all(map(_is_plain, key))
    return type(key) in _PLAIN_KEYS


def _anew(key: Any) -> Any:
    """A frozenset remembers its hash, as does a tuple from Python 3.14 on."""
    if type(key) in (tuple, frozenset):
        return Call(type(key), list(map(_anew, key)))
    return key


def _plain_names(module: ModuleType) -> set[str]:
    return {name for name in vars(module) if not name.startswith("__")}


def _owner(array: Any) -> Any:
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


def _with_its_attributes(member: Any) -> Call:
    """cloudpickle makes an enum's members without its `__init__`."""
    own = {name: value for name, value in vars(member).items() if not name.endswith("_")}
    return Call(dict.update, Call(vars, member), own)


def _with_annotations_as_text(function: FunctionType) -> FunctionType:
    copy = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    for name in ("__name__", "__qualname__", "__module__", "__doc__", "__dict__"):
        setattr(copy, name, getattr(function, name))
    copy.__defaults__, copy.__kwdefaults__ = function.__defaults__, function.__kwdefaults__
    if sys.version_info >= (3, 14):
        from annotationlib import Format, get_annotations

        copy.__annotations__ = get_annotations(function, format=Format.STRING)
    return copy


def _lineage(name: str) -> list[str]:
    """a, a.b and a.b.c"""
    return list(accumulate(name.split("."), "{}.{}".format))


def _imports_of(
    code: CodeType, steps: list[dis.Instruction], words: set[str]
) -> Iterator[tuple[str, tuple[str, ...]]]:
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            yield "." * level.argval + step.argval, members.argval or ()
    if {"import_module", "__import__"} & set(code.co_names):
        yield from ((word, ()) for word in sorted(words))


@contextmanager
def _by_value(modules: dict[str, ModuleType]) -> Iterator[None]:
    earlier = cloudpickle.list_registry_pickle_by_value()
    named = [m for name, m in modules.items() if getattr(m, "__name__", None) == name]
    added = [module for module in named if module.__name__ not in earlier]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
