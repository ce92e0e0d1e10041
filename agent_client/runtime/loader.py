"""From `NAME`, `NAME:key=value` or `file.py:function` to a policy that is ready to play."""

import inspect
import math
import re
import sys
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from runpy import run_path
from typing import Any, get_args

from agent_client import policies
from agent_client.interface import Play, Traits
from agent_client.parameters import Range
from agent_client.runtime.blame import describe_exception
from protocol.errors import InputError
from protocol.messages import Need

ENTRY_POINTS = "bandit_market.policies"
THE_ROUNDS = "T"  # as a horizon, it stands for the run's rounds
BUILT_IN = tuple(module.name.replace("_", "-") for module in iter_modules(policies.__path__))


@dataclass(frozen=True)
class Policy:
    spec: str
    function: Callable[..., Play[None]]
    arguments: dict[str, Any]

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
        value = parameter and self.arguments.get(parameter.name, parameter.default)
        return math.ceil(value) if isinstance(value, int | float) and 1 <= value < 2**63 else None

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
            return cls(Path(match[1]).expanduser(), match[2], match[3] or "")
        name, _, settings = text.partition(":")
        return cls(None, name, settings)

    def anchored(self) -> str:
        """The same policy, from any working directory."""
        parts = (self.file and str(self.file.resolve()), self.name, self.settings)
        return ":".join(part for part in parts if part)


def load_policy(text: str) -> Policy:
    spec = Spec.parse(text)
    function = _from_file(spec.file, spec.name) if spec.file else _by_name(spec.name)
    arguments = _arguments(spec, function)
    try:
        inspect.signature(function).bind("world", **arguments)
    except TypeError as error:
        raise InputError(f"{spec.name} cannot be called with the world: {error}") from None
    return Policy(text, function, arguments)


def policy_names() -> list[str]:
    return [*BUILT_IN, *sorted(set(_installed()) - set(BUILT_IN))]


def parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """A policy's parameters by the names that users type: `lambda_` is `lambda`."""
    after_world = list(inspect.signature(function).parameters.values())[1:]
    return {parameter.name.rstrip("_"): parameter for parameter in after_world}


def _installed() -> dict[str, Any]:
    from importlib.metadata import entry_points  # slow, and a built-in policy does not need it

    return {point.name: point for point in entry_points(group=ENTRY_POINTS)}


def _by_name(name: str) -> Any:
    if name in BUILT_IN:
        module = name.replace("-", "_")
        return getattr(import_module(f"{policies.__name__}.{module}"), module)
    if (point := _installed().get(name)) is None:
        known = ", ".join(policy_names())
        raise InputError(f"unknown policy {name!r}: give file.py:function, or one of {known}")
    try:
        return point.load()
    except Exception as error:
        raise InputError(f"cannot load policy {name}: {describe_exception(error)}") from error


def _from_file(path: Path, name: str) -> Any:
    if not path.is_file():
        raise InputError(f"there is no policy file {path}")
    # The file may import its neighbours. They come last, so that none can shadow our packages.
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        with redirect_stdout(sys.stderr):  # a print in the file must not spoil --json
            function = run_path(str(path), run_name="_user_policy").get(name)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {path}: {describe_exception(error)}") from error
    if not callable(function):
        raise InputError(f"{path} has no function {name!r}")
    return function


def _arguments(spec: Spec, function: Callable[..., Any]) -> dict[str, Any]:
    known = parameters(function)
    arguments: dict[str, Any] = {}
    for setting in filter(None, spec.settings.split(",")):
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"{spec.name}: {setting!r} is not key=value")
        if (parameter := known.get(key.rstrip("_"))) is None:
            options = ", ".join(known) or "none"
            raise InputError(f"{spec.name} has no parameter {key!r}; it has {options}")
        if parameter.name in arguments:
            raise InputError(f"{spec.name}: {key} is given twice")
        arguments[parameter.name] = value = _value(text)
        if (parameter.name, value) == ("horizon", THE_ROUNDS):
            continue
        for limits in get_args(parameter.annotation):
            if isinstance(limits, Range) and not (type(value) in (int, float) and value in limits):
                raise InputError(f"{spec.name}: {key} must be a number {limits}, not {text!r}")
    if (horizon := known.get("horizon")) and horizon.default is horizon.empty:
        arguments.setdefault("horizon", THE_ROUNDS)
    return arguments


def _value(text: str) -> Any:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.lower(), text)
