"""Finding the lines of the user's own code that a mistake belongs to."""

import inspect
import linecache
import os
import re
import traceback
from pathlib import Path
from typing import Any, NamedTuple

from protocol.usercode.local_imports import is_installed

LINES = "__lines__"  # in a pickled function's globals: its source, by file and line
_OURS = f"{Path(__file__).parents[1]}{os.sep}"
_CELL = re.compile(r"ipykernel_\d+|^<ipython-input")
_MOST_CALLERS = 8


class Place(NamedTuple):
    file: str
    line: int
    source: str
    pickled: bool

    def tell(self, what: str) -> str:
        file = "a notebook cell" if _CELL.search(self.file) else self.file
        return f"{file}, line {self.line}{what}" + f", at `{self.source}`" * bool(self.source)


def describe_exception(error: BaseException) -> str:
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    frames = traceback.walk_tb(error.__traceback__)
    places = [_place(frame.f_code, line or 0, frame.f_globals) for frame, line in frames]
    return _blame(places, f"{type(error).__name__}: {error}")


def describe_suspended(generator: Any, what: str) -> str:
    """Place a mistake at the `yield` where a generator stands, or at a class's `choose`."""
    places = []
    while frame := getattr(generator, "gi_frame", None):
        places.append(_place(frame.f_code, frame.f_lineno, frame.f_globals))
        if frame.f_code.co_filename.startswith(_OURS):
            places += _definition(frame.f_locals.get("choose"))
        generator = generator.gi_yieldfrom
    return _blame(places, what)


def describe_definition(function: Any, what: str) -> str:
    return _blame(_definition(function), what)


def _definition(function: Any) -> list[Place]:
    code = getattr(function := inspect.unwrap(function), "__code__", None)
    return [_place(code, code.co_firstlineno, function.__globals__)] if code else []


def _place(code: Any, line: int, namespace: dict[str, Any]) -> Place:
    file = code.co_filename
    if LINES in namespace:
        return Place(file, line, namespace[LINES].get((file, line), ""), True)
    linecache.checkcache(file)
    return Place(file, line, linecache.getline(file, line).strip(), False)


def _blame(places: list[Place], what: str) -> str:
    """Name the user's places from the innermost; failing those, the outermost that is not ours."""
    # Compiled code, such as NumPy's, has frames whose source is not on the disk.
    readable = [place for place in places if place.source or place.pickled]
    foreign = [place for place in readable if not place.file.startswith(_OURS)]
    users = [place for place in foreign if not is_installed(place.file)]
    if not (chain := list(dict.fromkeys(users[::-1] or foreign[:1] or places[-1:]))):
        return what
    callers = [place.tell("") for place in chain[1 : 1 + _MOST_CALLERS]]
    return "\n  called from ".join([chain[0].tell(f": {what}"), *callers])
