"""A policy's parameters, as its user types them."""

import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any, get_args

from agent_client.parameters import Range
from protocol.errors import InputError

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
