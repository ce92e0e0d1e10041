"""JSON, TOML and YAML text, to and from nested dictionaries and lists.

PyYAML's loaders read the names `no` and `007` as False and 7, keep the last of two equal keys,
and expand merges without bound. So we take its parser's events, and keep every scalar as text.
"""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import yaml

from market_server.files.text import MAX_DEPTH, MAX_VALUES
from market_server.markets.names import quote
from protocol.errors import InputError
from protocol.limits import MAX_AGENTS, MAX_ARMS

TOO_DEEP = f"values are nested more than {MAX_DEPTH} deep; a market needs 3"

# tomllib takes quadratic time and memory on a key such as a.a.a.a…
_LONG_DOTTED_KEY = re.compile(
    rf"""\.(?:[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.){{{MAX_DEPTH}}}"""
)

# A word or a string, with the sign that makes it a key. Comments and blocks of text hold no keys.
_TOKEN = re.compile(
    r"""\#.*|^(?i:description):.*(?:\n+[ \t].*)*+|(?s:"{3}.*?(?:"{3}|\Z)|'{3}.*?(?:'{3}|\Z))"""
    r"""|("(?:[^"\\\n]++|\\.)*+"?|[^\s:=,{#"][^\n:=,{#"]*+)[ \t]*+([:=])?""",
    re.MULTILINE,
)
_START = 2**21  # the characters in which keys are counted
_MAX_KEYS = 3 * (MAX_AGENTS + MAX_ARMS)  # a name may be spelled in several ways

_PARSER = yaml.CBaseLoader if yaml.__with_libyaml__ else yaml.BaseLoader
_DUMPER = yaml.CSafeDumper if yaml.__with_libyaml__ else yaml.SafeDumper
_inline = partial(json.dumps, ensure_ascii=False)


@dataclass(frozen=True)
class Duplicate:
    """Stands for an object with a duplicate key, so that whoever reads it can say where it is."""

    key: str


def _refuse_size(_count: int) -> None:
    limits = f"a market has 1 to {MAX_AGENTS:,} agents and 1 to {MAX_ARMS:,} arms"
    raise InputError(f"it has more than {_MAX_KEYS:,} names, and {limits}")


def parse(text: str, suffix: str, check: Callable[[int], None] = _refuse_size) -> object:
    """Parsing is slow. If the start has too many keys, `check` may first refuse their number."""
    keys = {token[1] for token in _TOKEN.finditer(text, 0, _START) if token[2]}
    if len(keys) > _MAX_KEYS:
        signs, early = (part.count(":") + part.count("=") for part in (text, text[:_START]))
        check(len(keys) * signs // early)
    if suffix in (".yaml", ".yml"):
        return parse_yaml(text)
    if suffix == ".toml":
        return parse_toml(text)
    if suffix == ".json" or text.lstrip().startswith("{"):  # a pipe has no suffix
        return parse_json(text)
    raise InputError("the name must end in .json, .toml, .yaml, .csv, .tsv or .xlsx")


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


def parse_yaml(text: str) -> object:
    try:
        documents = list(_Builder(yaml.parse(text, _PARSER)).documents())
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        # The parser reads ahead, and may reach a depth limit of its own before we reach ours.
        cause = TOO_DEEP if "depth" in str(error.problem) else f"not valid YAML: {error.problem}"
        raise InputError(line + cause) from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None
    documents = [document for document in documents if document != ""]
    if len(documents) != 1:
        raise InputError(f"the file holds {len(documents)} YAML documents; a market is one")
    return documents[0]


def format_yaml(data: dict[str, Any]) -> str:
    return yaml.dump(
        data, Dumper=_DUMPER, sort_keys=False, allow_unicode=True, default_flow_style=None
    )


WRITERS = {".json": format_json, ".toml": format_toml, ".yaml": format_yaml, ".yml": format_yaml}


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[object, int]] = {}  # each one's value, and its size
        self._size = 0  # the values so far, were every alias written out

    def documents(self) -> Iterator[object]:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                yield self._value(next(self._events), 0)

    def _value(self, event: Any, depth: int) -> object:
        before = self._size
        self._size += 1
        if isinstance(event, yaml.ScalarEvent):
            value: object = event.value
        elif isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        elif depth >= MAX_DEPTH:
            raise _refusal(event, TOO_DEEP)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._size - before
        return value

    def _alias(self, event: Any) -> object:
        if event.anchor not in self._anchors:
            raise _refusal(event, f"the alias {quote(event.anchor)} has no finished anchor above")
        value, size = self._anchors[event.anchor]
        self._size += size
        if self._size > MAX_VALUES:
            raise _refusal(event, f"aliases expand past the limit of {MAX_VALUES:,} values")
        return value

    def _mapping(self, depth: int) -> dict[str, object]:
        own: dict[str, object] = {}
        merged: dict[str, object] = {}
        for event in self._children():
            key, value = self._value(event, depth), self._value(next(self._events), depth)
            if not isinstance(key, str):
                raise _refusal(event, f"the key {quote(key)} is not text; put it in quotes")
            if key in own:
                raise _refusal(event, f"the key {quote(key)} is a duplicate")
            if key != "<<" or getattr(event, "style", None):
                own[key] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise _refusal(event, "<< merges only keys with values")
                merged.update({k: v for k, v in source.items() if k not in merged})
        return merged | own

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event


def _refusal(event: Any, cause: str) -> InputError:
    return InputError(f"line {event.start_mark.line + 1}: {cause}")
