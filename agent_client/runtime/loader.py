"""From `NAME`, `NAME:key=value`, `file.py:function` or a pickle to a policy that can play."""

import inspect
import math
import os
import re
import sys
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from decimal import Decimal
from importlib import import_module
from numbers import Real
from pathlib import Path
from pkgutil import iter_modules
from types import ModuleType
from typing import Any, get_args

from agent_client import policies
from agent_client.interface import Play, Traits
from agent_client.parameters import Range
from agent_client.runtime.callables import unpack
from protocol.errors import InputError
from protocol.messages import Need
from protocol.usercode.local_imports import NameTaken, Neighbours
from protocol.usercode.pickling import unwrap
from protocol.usercode.tracebacks import describe_exception

THE_ROUNDS = "T"  # as a horizon, it stands for the run's rounds
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3}\s*(,|$))")
_SCALED = re.compile(r"([+-]?\d+(?:\.\d+)?)(k|m|e\+?\d\d?)", re.IGNORECASE)


def parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A policy's parameters by the names that users type: `lambda_` is `lambda`."""
    after_world = list(inspect.signature(function).parameters.values())[1:]
    return {parameter.name.rstrip("_"): parameter for parameter in after_world}


def read_arguments(
    name: str, function: Callable[..., Any], bound: dict[str, Any], settings: str
) -> dict[str, Any]:
    """Those that a partial has `bound`, and over them `key=value,key=value`."""
    known = parameters(function)
    typed: dict[str, Any] = {}
    for setting in filter(None, _THOUSANDS.sub("", settings).split(",")):
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"{name}: {setting!r} is not key=value")
        if (parameter := known.get(key.rstrip("_"))) is None:
            options = ", ".join(known) or "none"
            raise InputError(f"{name} has no parameter {key!r}; it has {options}")
        if parameter.name in typed:
            raise InputError(f"{name}: {key} is given twice")
        typed[parameter.name] = _value(text, parameter)
    arguments = bound | typed
    for key, parameter in known.items():
        if (value := arguments.get(parameter.name, parameter.default)) is parameter.default:
            if key == "horizon" and value is parameter.empty:
                arguments[parameter.name] = THE_ROUNDS
        elif not (key == "horizon" and isinstance(value, str) and value == THE_ROUNDS):
            _check_range(f"{name}: {key}", value, parameter)
    return arguments


def read_horizon(text: str) -> int:
    """As `horizon=` takes it: 100000, 1e5, 100,000 or 100k."""
    parameter = inspect.Parameter("horizon", inspect.Parameter.KEYWORD_ONLY)
    if type(rounds := _value(_THOUSANDS.sub("", text), parameter)) is not int or rounds < 1:
        raise InputError(f"--horizon must be a whole number from 1, not {text!r}")
    return rounds


def _check_range(name: str, value: Any, parameter: inspect.Parameter) -> None:
    number = isinstance(value, Real) and not isinstance(value, bool)
    for limits in get_args(parameter.annotation):
        if isinstance(limits, Range) and not (number and value in limits):
            raise InputError(f"{name} must be a number {limits}, not {str(value)!r}")


def _value(text: str, parameter: inspect.Parameter) -> Any:
    """1e5 is a whole number where one is due, and 100k is a number unless text is due."""
    declared = {parameter.annotation if isinstance(parameter.annotation, type | str) else None}
    kinds = declared | {type(parameter.default)}
    whole = parameter.name == "horizon" or bool(kinds & {int, "int"})
    if scaled := _SCALED.fullmatch(text):
        exponent = {"k": "e3", "m": "e6"}.get(scaled[2].lower())
        if not kinds & {str, "str"} if exponent else whole:
            exact = Decimal(scaled[1] + (exponent or scaled[2]))
            return int(exact) if exact == int(exact) else float(exact)
    # A study file's 1e5 arrives as 100000.0. A default of 1 does not rule out that 1.0 is meant.
    if parameter.name == "horizon" or ({int, "int"} & declared):
        text = text.removesuffix(".0")
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.lower(), text)


ENTRY_POINTS = "bandit_market.policies"
BUILT_IN = tuple(module.name.replace("_", "-") for module in iter_modules(policies.__path__))
_loading: ContextVar[tuple[Path, ...]] = ContextVar("loading", default=())


class RunsItself(InputError):
    """Loading a policy's file would start the run again."""


@dataclass(frozen=True)
class Policy:
    spec: str
    function: Callable[..., Play[None]]
    arguments: dict[str, Any]
    neighbours: Neighbours | None = field(default=None, compare=False)  # enter them to play it

    @property
    def traits(self) -> Traits:
        return getattr(self.function, "traits", Traits())

    @property
    def label(self) -> str:
        """Its text, without the folders of its file."""
        path, suffix, rest = self.spec.partition(".py:")
        return Path(path).name + suffix + rest if suffix else self.spec

    @property
    def needs(self) -> tuple[Need, ...]:
        """What it needs of a market."""
        unit_means = self.traits.unit_means and self.arguments.get("sigma") is None
        return (*self.traits.needs, "unit-means") if unit_means else self.traits.needs

    @property
    def wants_horizon(self) -> bool:
        """Whether it has yet to be told the run's rounds."""
        return isinstance(text := self.arguments.get("horizon"), str) and text == THE_ROUNDS

    @property
    def horizon(self) -> int | None:
        """The number of rounds that it counts on, if it has such a parameter."""
        parameter = parameters(self.function).get("horizon")
        value: Any = parameter and self.arguments.get(parameter.name, parameter.default)
        known = isinstance(value, Real) and 1 <= float(value) < 2**63
        return math.ceil(value) if known else None

    def told(self, rounds: int) -> "Policy":
        """With the run's rounds as its horizon, if it wants them."""
        if not self.wants_horizon:
            return self
        return replace(self, arguments=self.arguments | {"horizon": rounds})


@dataclass(frozen=True)
class Spec:
    """The parts of a policy's text."""

    file: Path | None
    name: str
    settings: str

    @classmethod
    def parse(cls, text: str) -> "Spec":
        if match := re.fullmatch(r"(.+?\.py)(?::([^:]*)(?::(.*))?)?", text):
            if not match[2]:
                raise InputError(f"name the function too, as in {match[1]}:my_policy")
            return cls(Path(at_home(match[1])), match[2], match[3] or "")
        name, _, settings = text.partition(":")
        usual = name.strip().lower().replace("_", "-")
        return cls(None, usual if usual in BUILT_IN else name, settings)

    def anchored(self) -> str:
        """The same policy, from any working directory."""
        parts = (self.file and str(self.file.resolve()), self.name, self.settings)
        return ":".join(part for part in parts if part)


def split_label(text: str, base: Path = Path()) -> tuple[str, str]:
    """The parts of `LABEL=P`. The label may be empty, and a file's name may hold a `=`."""
    head = text.partition(":")[0]
    label = "" if os.path.isfile(base / at_home(head)) else head.rpartition("=")[0]  # noqa: PTH113
    return label, text[len(label) + bool(label) :].lstrip()


def at_home(word: str) -> str:
    """No shell sees the middle of an argument, so `~/` is expanded here."""
    return os.path.expanduser(word) if "/" in word else word  # noqa: PTH111


def load_policy(text: str) -> Policy:
    """A new copy each time, unless it is built in or installed."""
    spec = Spec.parse(text)
    if not spec.file:
        return _ready(spec.anchored(), spec.name, _by_name(spec.name), spec.settings, None)
    neighbours = Neighbours(spec.file.resolve().parent)
    found = _from_file(spec.file, spec.name, neighbours)
    return _ready(text, spec.name, found, spec.settings, neighbours)


def load_function(data: bytes) -> Policy:
    label, function, neighbours = unwrap(data)
    return _ready(label, label.partition(":")[0], function, "", neighbours)


def refuse_second_start(file: Path | None = None) -> None:
    """Stop a script that is being loaded as its own policy, or a `file` that loads itself."""
    script = getattr(sys.modules.get("__main__"), "__file__", None)
    for path in _loading.get():
        if path == file or (script and path == Path(script).resolve()):
            raise RunsItself(
                f"{path.name} starts a run when it is loaded as a policy: pass the function itself,"
                ' or put the run under `if __name__ == "__main__":`'
            )


def policy_names() -> list[str]:
    return [*BUILT_IN, *sorted(set(_installed()) - set(BUILT_IN))]


def _ready(text: str, name: str, found: Any, settings: str, modules: Neighbours | None) -> Policy:
    function, bound = unpack(found)
    try:
        signature = inspect.signature(function)
    except ValueError as error:
        raise InputError(f"{name} is no policy: {error}") from None
    arguments = read_arguments(name, function, bound, settings)
    try:
        signature.bind("world", **arguments)
    except TypeError as error:
        raise InputError(f"{name} cannot be called with the world: {error}") from None
    return Policy(text, function, arguments, modules)


def _installed() -> dict[str, Any]:
    from importlib.metadata import entry_points  # slow, and a built-in policy does not need it

    return {point.name: point for point in entry_points(group=ENTRY_POINTS)}


def _by_name(name: str) -> Any:
    if name in BUILT_IN:
        module = name.replace("-", "_")
        return getattr(import_module(f"{policies.__name__}.{module}"), module)
    installed = _installed()
    alike = {key.lower().replace("_", "-"): point for key, point in installed.items()}
    if (point := installed.get(name) or alike.get(name.lower().replace("_", "-"))) is None:
        known = ", ".join(policy_names())
        raise InputError(f"unknown policy {name!r}: give file.py:function, or one of {known}")
    try:
        return point.load()
    except Exception as error:
        raise InputError(f"cannot load policy {name}: {describe_exception(error)}") from error


def _from_file(path: Path, name: str, neighbours: Neighbours) -> Any:
    if not path.is_file():
        raise InputError(f"there is no policy file {path}")
    refuse_second_start(path.resolve())
    module = ModuleType("_user_policy")
    module.__file__ = str(path)
    token = _loading.set((*_loading.get(), path.resolve()))
    try:
        with neighbours, redirect_stdout(sys.stderr):  # a print in the file must not spoil --json
            neighbours.add(module)
            exec(neighbours.compile(str(path)), vars(module))
    except (RunsItself, NameTaken):
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {path}: {describe_exception(error)}") from error
    finally:
        _loading.reset(token)
    if not callable(function := vars(module).get(name)):
        raise InputError(f"{path} has no function {name!r}")
    return function
