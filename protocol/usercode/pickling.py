"""Pickling the user's code as it is in memory, and recognising it again."""

import dis
import functools
import hashlib
import io
import json
import linecache
import marshal
import operator
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec, resolve_name
from itertools import accumulate
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import cloudpickle

from protocol.errors import InputError
from protocol.usercode.inspection import codes_in, name_of, without_partials
from protocol.usercode.local_imports import (
    LINES,
    LocalImports,
    is_installed,
    is_users,
    users_modules,
)
from protocol.usercode.tracebacks import describe_exception

FORMAT = 1
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"

# Looks at a function and at what was pickled with it, and raises InputError to refuse it.
Inspect = Callable[[Any, "Pickler"], None]


def dump_function(function: Any, label: str, inspect: Inspect | None) -> tuple[bytes, str]:
    """A line of JSON followed by the function's pickle, and its fingerprint.

    The fingerprint is the same exactly when the code and the values that it carries are.
    """
    with LocalImports(hide=False):  # what must be imported for the pickle is then forgotten
        pickler, content = _pickle(function, inspect)
        unloadable = Fingerprinter(pickler.names, pickler.imports).pickle(function)
    head = {"format": FORMAT, "python": PYTHON, "label": label, "folder": _folder(function)}
    return json.dumps(head).encode() + b"\n" + content, hashlib.sha256(unloadable).hexdigest()[:12]


def load_function(data: bytes) -> tuple[Any, LocalImports]:
    """A new copy of the function, and its modules. This executes code."""
    line, _, content = data.partition(b"\n")
    head = json.loads(line)
    if head["format"] > FORMAT:
        raise InputError("this function was saved by a later bandit-market: upgrade to play it")
    if head["python"] != PYTHON:
        raise InputError(
            f"{head['label']} was saved by Python {head['python']}, and this is {PYTHON}: use that"
            " version, or give the policy again, as in resume(folder, policy=…)"
        )
    with LocalImports(head["folder"] and Path(head["folder"])) as imports:
        try:
            function, modules = pickle.loads(content)
        except Exception as error:
            raise InputError(f"cannot load {head['label']}: {describe_exception(error)}") from error
        for module in modules:
            imports.add(module)
    return function, imports


def _pickle(function: Any, inspect: Inspect | None) -> tuple["Pickler", bytes]:
    """A module gives the attributes that some code names, and those may name more."""
    names: set[str] = set()
    imports: set[str] = set()
    while True:
        pickler = Pickler(names, imports)
        try:
            content = pickler.pickle(function)
        except Exception as error:
            if inspect:
                inspect(function, pickler)  # it may be able to name the variable
            cause = describe_exception(error)
            raise InputError(
                f"{name_of(function)} cannot be sent to another process: {cause}"
            ) from error
        if (pickler.names, pickler.imports) == (names, imports):
            if inspect:
                inspect(function, pickler)
            return pickler, content
        names, imports = pickler.names, pickler.imports


def _folder(given: Any) -> str | None:
    """Where to look for a module whose name the function works out as it plays."""
    function = without_partials(given)[0]
    module = sys.modules.get(str(getattr(function, "__module__", "")).partition(".")[0])
    if not (file := getattr(module, "__file__", None)):
        return str(Path.cwd())
    if is_installed(file):
        return None
    folder = Path(file).resolve().parent
    return str(folder.parent if hasattr(module, "__path__") else folder)


MARSHAL = 2  # later versions write what depends on reference counts
_BY_ANY_NAME = {"getattr", "vars", "__dict__", "attrgetter", "getmembers"}
_WHEREABOUTS = ("__package__", "__path__", "__file__")
_CACHED = type(functools.cache(print))


class Call:
    """Stands for what this call gives when the pickle is loaded."""

    def __init__(self, function: Any, *arguments: Any, state: Any = None) -> None:
        self._parts = function, arguments, state

    def __reduce__(self) -> Any:
        return self._parts


class Later:
    """Stands for calls that are known only once all before it has been pickled."""

    def __init__(self, calls: Iterator[Call]) -> None:
        self._calls = calls

    def __reduce__(self) -> Any:
        return list, (list(self._calls),)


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
            rest = Later(self._finishing(modules))
            self.dump(Call(operator.getitem, [(function, modules), rest], 0))
        return self.file.getvalue()

    def attributes(self, module: ModuleType) -> dict[str, Any]:
        wanted = (self._wanted | {"__all__"}) - {"__builtins__", "__loader__", "__spec__"}
        return {name: value for name, value in vars(module).items() if name in wanted}

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value, MARSHAL),)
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

    def _finishing(self, importable: list[ModuleType]) -> Iterator[Call]:
        """Attach the source lines. Put classes in their modules, so that a policy can save them."""
        for kind in (each for each in self.met if isinstance(each, type)):
            home = self._users.get(kind.__module__)
            if home and vars(home).get(kind.__name__) is kind:
                yield Call(setattr, self._module(vars(home)), kind.__name__, kind)
                for name in _lineage(kind.__module__):
                    if parent := self._users.get(name):
                        yield Call(list.append, importable, self._module(vars(parent)))
        for module, lines in self._namespaces.values():
            yield Call(setattr, module, LINES, lines)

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
            lineage = _lineage(name := resolve_name(name, package))
            if lineage[0] != "__main__" and is_users(find_spec(lineage[0])):
                __import__(name, fromlist=members)
                self.imports.update(lineage)


def _lineage(name: str) -> list[str]:
    """a, a.b and a.b.c"""
    return list(accumulate(name.split("."), "{}.{}".format))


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
        if isinstance(value, Later):
            return list, ()
        if isinstance(value, CodeType):
            bare = value.replace(co_filename="", co_firstlineno=1, co_linetable=b"", co_consts=())
            return list, (marshal.dumps(bare, MARSHAL), value.co_consts)
        reduced = super().reducer_override(value)
        if isinstance(value, FunctionType) and reduced is not NotImplemented:
            reduced[2][1].pop("_cloudpickle_submodules", None)  # those that happen to be imported
        return reduced

    def _module(self, namespace: dict[str, Any]) -> Call:
        self._namespaces.setdefault(id(namespace), (Call(dict), {}))
        return super()._module(namespace)
