"""The form in which a function is sent and saved, and the fingerprint that recognises it."""

import dis
import hashlib
import json
import marshal
import pickle
import re
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

from protocol.errors import InputError
from protocol.usercode.inspection import name_of, without_partials
from protocol.usercode.local_imports import LocalImports, Sources, is_installed
from protocol.usercode.naming import USE_A_FILE
from protocol.usercode.pickling import LEFT_BEHIND, Call, CannotTravel, Later, Pickler, Wanted

FORMAT = 1
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_MARSHAL = 2  # later versions write what depends on reference counts
_FIRST_LINE = "__firstlineno__"  # of a class, from Python 3.13 on
# What pydantic derives from a model's fields, with addresses in memory.
_DERIVED = re.compile(r"__pydantic_(core_schema|validator|serializer|parent_namespace)__")

# Looks at a function and at what was pickled with it, and raises InputError to refuse it.
Inspect = Callable[[Any, Pickler], None]


class LeftBehind(Exception):
    """It is no AttributeError, which `getattr` and `hasattr` would hide."""


def dump_function(function: Any, label: str, inspect: Inspect | None) -> tuple[bytes, str]:
    """A line of JSON followed by the function's pickle, and its fingerprint.

    The fingerprint is the same exactly when the code and the values that it carries are.
    """
    with LocalImports(hide=False):  # what must be imported for the pickle is then forgotten
        pickler, content = _pickle(function, inspect)
        unloadable = Fingerprinter(pickler, function).pickle(function)
    head = {
        "format": FORMAT,
        "python": PYTHON,
        "label": label,
        "folder": _folder(function),
        "path": [str(Path(folder).absolute()) for folder in sys.path],
    }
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
    folder = head["folder"] and Path(head["folder"])
    with LocalImports(folder, sources=Sources(complete=True)) as imports:
        sys.path += [each for each in head.get("path", ()) if each not in sys.path]
        try:
            function, modules = pickle.loads(content)
        except Exception as error:
            cause = _in_one_line(error)
            raise InputError(f"cannot load {head['label']} ({cause}): {USE_A_FILE}") from error
        for module in modules:
            if vars(module).get(LEFT_BEHIND):
                own = vars(module).get("__getattr__")
                vars(module)["__getattr__"] = partial(_missing_attribute, module, own)
            imports.add(module)
    return function, imports


def _missing_attribute(module: ModuleType, own: Callable[[str], Any] | None, name: str) -> Any:
    if name in vars(module)[LEFT_BEHIND]:
        raise LeftBehind(f"{module.__name__}.{name} was not sent with the function: {USE_A_FILE}")
    if own:
        return own(name)
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


def _pickle(function: Any, inspect: Inspect | None) -> tuple[Pickler, bytes]:
    """A module gives the attributes that some code names, and those may name more."""
    wanted = Wanted()
    while True:
        pickler = Pickler(wanted)
        try:
            content = pickler.pickle(function)
        except Exception as error:
            if inspect:
                inspect(function, pickler)  # it may be able to name the variable
            raise InputError(
                f"{name_of(function)} cannot be sent to another process ({_in_one_line(error)}):"
                f" {USE_A_FILE}"
            ) from error
        if pickler.found != wanted:
            wanted = pickler.found
        elif not wanted.views and (views := pickler.overlapping_arrays()):
            wanted = replace(wanted, views=views)
        else:
            if inspect:
                inspect(function, pickler)
            return pickler, content


def _in_one_line(error: Exception) -> str:
    if isinstance(error, CannotTravel):
        return str(error)
    return f"{type(error).__name__}: {error}".splitlines()[0]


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


class Fingerprinter(Pickler):
    """Writes what cannot be loaded, and is the same wherever and whenever the code was typed.

    Studies keep their cells by it, so what it writes for an ordinary function must never change.
    """

    def __init__(self, last_pass: Pickler, function: Any) -> None:
        super().__init__(last_pass.wanted)
        self._instantiated = last_pass.kinds
        self._outermost = without_partials(function)[0]
        self._texts: dict[str, str] = {}
        self._class_bodies: dict[int, list[Any]] = {}

    def persistent_id(self, value: Any) -> Any:
        if type(value) is str:  # pickle tells equal texts apart by their address
            return self._texts.setdefault(value, value)
        if type(value) is dict and _FIRST_LINE in value:  # a class's, kept for its annotations
            items = [item for item in value.items() if item[0] != _FIRST_LINE]
            return self._class_bodies.setdefault(id(value), items)  # one list, as it holds itself
        return sorted(value, key=_place_in_a_set) if type(value) in (set, frozenset) else None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Later):
            return list, ()
        if isinstance(value, CodeType):
            return list, _without_lines(value)
        if type(value) is partial:  # it gets an empty dictionary when it is first looked at
            state = value.func, value.args, value.keywords, vars(value) or None
            return partial, (value.func,), state
        library = str(type(value).__module__).partition(".")[0]
        if library == "pydantic" and hasattr(value, "cls_ref"):  # a validator: not its address
            return list, (value.cls_var_name, value.info)
        if library == "numba" and hasattr(value, "py_func"):
            return list, (value.py_func, getattr(value, "targetoptions", None))  # not its uuid
        return super().reducer_override(value)

    def _function(self, function: FunctionType) -> Any:
        reduced = super()._function(function)
        if reduced is NotImplemented:
            return reduced
        if len(reduced) == 2:  # it dispatches by type
            return *reduced, dict(vars(function)["registry"])
        reduced[2][1].pop("_cloudpickle_submodules", None)  # those that happen to be imported
        return reduced

    def _marker(self, value: Any) -> Any:
        return NotImplemented

    def _shared(self, cells: tuple[CellType, ...], function: FunctionType) -> tuple[CellType, ...]:
        return cells

    def _class_attributes(self, kind: type, attributes: dict[str, Any]) -> dict[str, Any]:
        """Without those that Python adds when a class is first looked at, or tell its place."""
        attributes.pop(_FIRST_LINE, None)
        if kind not in self._instantiated:
            attributes.pop("__slotnames__", None)
        if kind is self._outermost:
            attributes.setdefault("__annotations__", {})
        elif not attributes.get("__annotations__"):
            attributes.pop("__annotations__", None)
        attributes.pop("__annotations_cache__", None)
        if isinstance(text := attributes.get("__doc__"), str):  # a dataclass's shows its defaults
            attributes["__doc__"] = _without_addresses(text)
        names = sorted(attributes, key=lambda name: (name == "_abc_impl", name))  # as cloudpickle
        return {name: attributes[name] for name in names if not _DERIVED.match(name)}

    def _module(self, namespace: dict[str, Any]) -> Call:
        self._namespaces.setdefault(id(namespace), (Call(dict), {}))
        return super()._module(namespace)


def _without_lines(code: CodeType) -> tuple[Any, ...]:
    if _FIRST_LINE in code.co_names:  # the body of a class, which has its line as a constant
        steps = pairwise(dis.get_instructions(code))
        kept = [step for step, following in steps if following.argval != _FIRST_LINE]
        return ([(step.opname, step.argval) for step in kept],)
    bare = code.replace(co_filename="", co_firstlineno=1, co_linetable=b"", co_consts=())
    return marshal.dumps(bare, _MARSHAL), code.co_consts


def _place_in_a_set(member: Any) -> str:
    if type(member) in (set, frozenset):
        return repr(sorted(member, key=_place_in_a_set))
    text = repr(member)
    if (plain := _without_addresses(text)) == text:
        return text
    return plain + _without_addresses(repr(getattr(member, "__dict__", "")))


def _without_addresses(text: str) -> str:
    return re.sub(r" at 0x[0-9a-f]+", "", text)
