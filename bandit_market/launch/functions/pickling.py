"""Pickling the user's code as it is in memory, with the parts of their modules that it names."""

import dis
import functools
import io
import linecache
import marshal
import operator
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec, resolve_name
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import cloudpickle

from agent_client.runtime.blame import LINES
from agent_client.runtime.callables import codes_in
from agent_client.runtime.neighbours import is_users, users_modules

_MARSHAL = 2  # later versions write what depends on reference counts
_BY_ANY_NAME = {"getattr", "vars", "__dict__", "attrgetter", "getmembers"}
_WHEREABOUTS = ("__package__", "__path__", "__file__")
_CACHED = type(functools.cache(print))


class Call:
    """Stands for what this call gives when the pickle is loaded."""

    def __init__(self, function: Any, *arguments: Any, state: Any = None) -> None:
        self._parts = function, arguments, state

    def __reduce__(self) -> Any:
        return self._parts


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """One pass. `names` and `imports` grow by what the code that it meets refers to."""

    def __init__(self, names: set[str], imports: set[str]) -> None:
        self.file = io.BytesIO()
        super().__init__(self.file, protocol=5)
        self.names, self.imports = set(names), set(imports)
        self.met: list[Any] = []  # what was pickled by value
        self._wanted = names
        self._users = users_modules() | {"__main__": sys.modules["__main__"]}
        self._namespaces: dict[int, tuple[Call, dict[tuple[str, int], str]]] = {}

    def pickle(self, function: Any) -> bytes:
        modules = [self._users[name] for name in sorted(self.imports) if name in self._users]
        with _by_value(self._users):
            # The source lines are known only once the rest has been written.
            self.dump(Call(operator.getitem, [(function, modules), _Lines(self._namespaces)], 0))
        return self.file.getvalue()

    def attributes(self, module: ModuleType) -> dict[str, Any]:
        wanted = (self._wanted | {"__all__"}) - {"__builtins__", "__loader__", "__spec__"}
        return {name: value for name, value in vars(module).items() if name in wanted}

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value, _MARSHAL),)
        if isinstance(value, TypeVar):
            return TypeVar, (value.__name__,)
        if isinstance(value, _CACHED) and value.__module__ in (*self._users, "_user_policy"):
            cache = Call(functools.lru_cache, *value.cache_parameters().values())
            return operator.call, (cache, value.__wrapped__)
        if isinstance(value, ModuleType) and self._users.get(value.__name__) is value:
            self.met.append(value)
            self.imports |= {value.__name__} - {"__main__"}
            return operator.getitem, ([self._module(vars(value))], 0), self.attributes(value)
        if (reduced := super().reducer_override(value)) is NotImplemented or len(reduced) < 3:
            return reduced
        self.met.append(value)
        make, arguments, *rest = reduced
        if isinstance(value, FunctionType):
            module = self._module(value.__globals__)
            self._read(value)
            return make, (arguments[0], Call(vars, module), *arguments[2:]), *rest
        # Without cloudpickle's random id for it, every load makes a class of its own.
        return make, (*arguments[:-2], None, arguments[-1]), *rest

    def _module(self, namespace: dict[str, Any]) -> Call:
        """An empty module, which its functions share as their globals."""
        if id(namespace) not in self._namespaces:
            state = {key: namespace[key] for key in _WHEREABOUTS if key in namespace}
            if "__path__" in state:
                state["__path__"] = list(state["__path__"])
            module = Call(ModuleType, str(namespace.get("__name__")), state=state)
            self._namespaces[id(namespace)] = module, {}
        return self._namespaces[id(namespace)][0]

    def _read(self, function: FunctionType) -> None:
        """Only its own lines are kept: the rest of a script may hold the market."""
        lines = self._namespaces[id(function.__globals__)][1]
        linecache.checkcache(file := function.__code__.co_filename)
        for code in codes_in(function.__code__):
            words = {constant for constant in code.co_consts if isinstance(constant, str)}
            self.names |= {*code.co_names, *words}
            if _BY_ANY_NAME.intersection(code.co_names):
                self._want_all(function.__globals__.get(name) for name in code.co_names)
            for line in (code.co_firstlineno, *(line for *_, line in code.co_lines() if line)):
                lines[file, line] = linecache.getline(file, line).strip()
            for name, members in _imports_of(code, words):
                self._import(name, members, function.__globals__.get("__package__"))

    def _want_all(self, values: Iterable[Any]) -> None:
        """Of the modules among them, since the code works out the names as it plays."""
        for value in values:
            if isinstance(value, ModuleType) and value.__name__ in self._users:
                self.names |= {name for name in vars(value) if not name.startswith("__")}

    def _import(self, name: str, members: tuple[str, ...], package: str | None) -> None:
        """What a function imports when it runs must travel too."""
        with suppress(ImportError, ValueError):  # it will meet that itself, and may expect it
            parts = (name := resolve_name(name, package)).split(".")
            if is_users(find_spec(parts[0])):
                __import__(name, fromlist=members)
                self.imports |= {".".join(parts[: n + 1]) for n in range(len(parts))}


class _Lines:
    def __init__(self, namespaces: dict[int, tuple[Call, dict[tuple[str, int], str]]]) -> None:
        self._namespaces = namespaces

    def __reduce__(self) -> Any:
        pairs = self._namespaces.values()
        return list, ([Call(setattr, module, LINES, lines) for module, lines in pairs],)


class Fingerprinter(Pickler):
    """Writes what cannot be loaded, and is the same wherever and whenever the code was typed."""

    def __init__(self, names: set[str], imports: set[str]) -> None:
        super().__init__(names, imports)
        self._texts: dict[str, str] = {}

    def persistent_id(self, value: Any) -> Any:
        if type(value) is str:  # pickle tells equal texts apart by their address
            return self._texts.setdefault(value, value)
        return sorted(value, key=repr) if type(value) in (set, frozenset) else None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _Lines):
            return list, ()
        if isinstance(value, CodeType):
            bare = value.replace(co_filename="", co_firstlineno=1, co_linetable=b"", co_consts=())
            return list, (marshal.dumps(bare, _MARSHAL), value.co_consts)
        reduced = super().reducer_override(value)
        if isinstance(value, FunctionType) and reduced is not NotImplemented:
            reduced[2][1].pop("_cloudpickle_submodules", None)  # those that happen to be imported
        return reduced

    def _module(self, namespace: dict[str, Any]) -> Call:
        self._namespaces.setdefault(id(namespace), (Call(dict), {}))
        return super()._module(namespace)


def _imports_of(code: CodeType, words: set[str]) -> Iterator[tuple[str, tuple[str, ...]]]:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            yield "." * level.argval + step.argval, members.argval or ()
    if "import_module" in code.co_names:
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
