"""How a function is written as text: `NAME:key=value` or `file.py:function:key=value`."""

import inspect
import os
import re
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from protocol.errors import InputError

USE_A_FILE = "put it in a file, and give it as file.py:function"
_THOUSANDS = re.compile(r"(?<=\d),(?=\d{3}\s*(,|$))")
_SCALED = re.compile(r"([+-]?\d+(?:\.\d+)?)(k|m|e\+?\d\d?)", re.IGNORECASE)
_EXPONENTS = {"k": "e3", "m": "e6"}


@dataclass(frozen=True)
class Address:
    """The parts of the text."""

    file: Path | None
    name: str
    settings: str = ""

    @classmethod
    def parse(cls, text: str) -> "Address":
        if match := re.fullmatch(r"(.+?\.py)(?::([^:]*)(?::(.*))?)?", text):
            if not match[2]:
                raise InputError(f"name the function too, as in {match[1]}:my_function")
            return cls(Path(at_home(match[1])), match[2], match[3] or "")
        name, _, settings = text.partition(":")
        return cls(None, name, settings)

    def __str__(self) -> str:
        return ":".join(str(part) for part in (self.file, self.name, self.settings) if part)

    def anchored(self, base: Path = Path()) -> "Address":
        """The same function from any working directory. Its file is found from `base`."""
        if self.file is None:
            return self
        return replace(self, file=(base / self.file).resolve())

    def with_values(self, values: Mapping[str, Any]) -> "Address":
        """The same function with more parameters."""
        settings = [self.settings] if self.settings else []
        for key, value in values.items():
            if not isinstance(value, int | float | str) or "," in f"{key}{value}":
                raise InputError(
                    f"{key!r} must be a number, or text without commas, not {value!r:.60}"
                )
            settings.append(f"{key}={value}")
        return replace(self, settings=",".join(settings))


def split_label(text: str, base: Path = Path()) -> tuple[str, str]:
    """The parts of `LABEL=F`. The label may be empty, and a file's name may hold a `=`."""
    head = text.partition(":")[0]
    label = head.rpartition("=")[0]
    if not label or os.path.isfile(base / at_home(head)):  # noqa: PTH113 - it never raises
        return "", text.lstrip()
    return label, text.removeprefix(f"{label}=").lstrip()


def at_home(word: str) -> str:
    """No shell sees the middle of an argument, so `~/` is expanded here."""
    return os.path.expanduser(word) if "/" in word else word  # noqa: PTH111


def parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The parameters after the first, by the names that users type: `lambda_` is `lambda`."""
    after_first = list(signature_of(function).parameters.values())[1:]
    return {parameter.name.rstrip("_"): parameter for parameter in after_first}


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    if sys.version_info >= (3, 14):  # where an annotation may name what is not defined
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    return inspect.signature(function)


def read_settings(name: str, function: Callable[..., Any], settings: str) -> dict[str, Any]:
    """The keywords that `key=value,key=value` stands for."""
    known = parameters(function)
    takes_any = any(each.kind is each.VAR_KEYWORD for each in known.values())
    keywords: dict[str, Any] = {}
    for setting in filter(None, _THOUSANDS.sub("", settings).split(",")):
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"{name}: {setting!r} is not key=value")
        parameter = known.get(key.rstrip("_"))
        if parameter is None and takes_any and key.isidentifier():
            parameter = inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY)
        if parameter is None:
            options = ", ".join(known) or "none"
            raise InputError(f"{name} has no parameter {key!r}; it has {options}")
        if parameter.name in keywords:
            raise InputError(f"{name}: {key} is given twice")
        keywords[parameter.name] = read_value(text, parameter)
    return keywords


def read_value(text: str, parameter: inspect.Parameter) -> Any:
    """1e5 is a whole number where one is due, and 100k is a number unless text is due."""
    declared = {parameter.annotation if isinstance(parameter.annotation, type | str) else None}
    kinds = declared | {type(parameter.default)}
    is_horizon = parameter.name == "horizon"
    if scaled := _SCALED.fullmatch(text):
        digits, suffix = scaled[1], scaled[2].lower()
        if suffix in _EXPONENTS:
            is_number = not kinds & {str, "str"}
        else:
            is_number = is_horizon or bool(kinds & {int, "int"})
        if is_number:
            exact = Decimal(digits + _EXPONENTS.get(suffix, suffix))
            return int(exact) if exact == int(exact) else float(exact)
    # A study file's 1e5 arrives as 100000.0. A default of 1 does not rule out that 1.0 is meant.
    if is_horizon or ({int, "int"} & declared):
        text = text.removesuffix(".0")
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def read_horizon(text: str) -> int:
    """As `horizon=` takes it: 100000, 1e5, 100,000 or 100k."""
    parameter = inspect.Parameter("horizon", inspect.Parameter.KEYWORD_ONLY)
    rounds = read_value(_THOUSANDS.sub("", text), parameter)
    if type(rounds) is not int or rounds < 1:
        raise InputError(f"--horizon must be a whole number from 1, not {text!r}")
    return rounds


def plain_values(function: Callable[..., Any], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The value of each parameter, defaults included, that is a number or text."""
    values = {key.rstrip("_"): value for key, value in keywords.items()}
    defaults = {name: parameter.default for name, parameter in parameters(function).items()}
    return {k: v for k, v in (defaults | values).items() if isinstance(v, int | float | str)}
