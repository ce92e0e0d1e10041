"""JSON and TOML text, to and from nested dictionaries and lists."""

import json
import re
import tomllib
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

from market_server.files.limits import MAX_DEPTH
from market_server.markets.names import quote
from protocol.errors import InputError

TOO_DEEP = f"values are nested more than {MAX_DEPTH} deep; a market needs 3"

# tomllib takes quadratic time and memory on a key such as a.a.a.a…
_LONG_DOTTED_KEY = re.compile(
    rf"""\.(?:[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.){{{MAX_DEPTH}}}"""
)

_inline = partial(json.dumps, ensure_ascii=False)


@dataclass(frozen=True)
class Duplicate:
    """Stands for an object with a duplicate key, so that whoever reads it can say where it is."""

    key: str


def parse_json(text: str) -> object:
    def to_dict(pairs: list[tuple[str, object]]) -> object:
        if len(result := dict(pairs)) == len(pairs):
            return result
        return Duplicate(Counter(key for key, _ in pairs).most_common(1)[0][0])

    try:
        return json.loads(text, object_pairs_hook=to_dict)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON: {error.msg.removesuffix(' at')}") from None
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError:
        raise InputError("a number has too many digits") from None


def parse_toml(text: str) -> object:
    if _LONG_DOTTED_KEY.search(text):
        raise InputError(TOO_DEEP)
    text = re.sub(r"\r+\n?", "\n", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause = str(error).replace("Cannot overwrite a value", "Duplicate key")
        if at := re.search(r"at line (\d+)", cause):
            cause += ": " + quote(text.split("\n")[int(at[1]) - 1])
        raise InputError(f"not valid TOML: {cause}") from None
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError:
        raise InputError("a number has too many digits") from None


def format_json(data: dict[str, Any]) -> str:
    """One line for each agent and each arm."""

    def block(value: object, indent: str) -> str:
        if not isinstance(value, dict) or len(indent) > 2:
            return _inline(value)
        lines = (f"{indent}  {_inline(k)}: {block(v, indent + '  ')}" for k, v in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"

    return block(data, "") + "\n"


def format_toml(data: dict[str, Any]) -> str:
    """One line for each agent and each arm. JSON's strings, numbers and lists are TOML's too."""

    def pair(key: str, value: object) -> str:
        if isinstance(value, dict):
            return f"{_inline(key)} = {{ {', '.join(pair(*item) for item in value.items())} }}"
        return f"{_inline(key)} = {_inline(value)}"

    lines = [f"{k} = {_inline(v)}" for k, v in data.items() if not isinstance(v, dict)]
    for key, table in data.items():
        if isinstance(table, dict):
            lines += ["", f"[{key}]", *(pair(*item) for item in table.items())]
    return "\n".join(lines) + "\n"
