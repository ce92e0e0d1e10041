"""Finding the lines of the user's own code that a mistake belongs to."""

import inspect
import linecache
import os
import re
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import CodeType, FrameType
from typing import Any, NamedTuple, cast

from protocol.usercode.inspection import without_partials
from protocol.usercode.local_imports import LINES, OURS, is_installed

_OUR_FOLDERS = tuple(f"{Path(__file__).parents[2] / package}{os.sep}" for package in OURS)
_CELL = re.compile(r"ipykernel_\d+|^<ipython-input")
_MOST_CALLERS, _MOST_WARNINGS = 8, 10


class SourceLine(NamedTuple):
    file: str
    line: int
    source: str
    pinned: bool

    def tell(self, what: str) -> str:
        file = "a notebook cell" if _CELL.search(self.file) else self.file
        quoted = f", at `{self.source}`" if self.source else ""
        return f"{file}, line {self.line}{what}{quoted}"


class NoPrompt(RuntimeError):
    """The user's code asked for a debugger in a process that has no terminal."""


def refuse_breakpoint(*arguments: Any, **keywords: Any) -> None:
    """What `breakpoint()` does in the processes that we start."""
    raise NoPrompt


def describe_exception(error: BaseException, what: str | None = None) -> str:
    """The line that raised it, and the lines that called that one."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    if type(error).__name__ in ("BdbQuit", NoPrompt.__name__) and not os.isatty(0):
        what = (
            "a debugger gets a prompt only in a terminal, with --in-process and one job (--jobs 1)"
        )
    elif type(error).__name__ == "BdbQuit":
        what = "you quit the debugger"
    name = type(error).__name__
    return _describe(_places_of(error), what or (f"{name}: {error}" if str(error) else name))


def came_from_user(error: BaseException) -> bool:
    """Whether it was raised in pinned code, or in what that called."""
    return any(place.pinned for place in _places_of(error))


def describe_suspended(generator: Any, what: str) -> str:
    """Place a mistake at the `yield` where a generator stands, or at a class's `choose`."""
    places = []
    while frame := getattr(generator, "gi_frame", None):
        places.append(_place(frame.f_code, frame.f_lineno, frame.f_globals))
        if frame.f_code.co_filename.startswith(_OUR_FOLDERS):
            places += _definition(frame.f_locals.get("choose"))
        generator = generator.gi_yieldfrom
    return _describe(places, what)


def describe_return(frame: FrameType, what: str) -> str:
    """Place a mistake at the line where a generator has ended."""
    return _describe([_place(frame.f_code, frame.f_lineno, frame.f_globals)], what)


def describe_definition(function: Any, what: str) -> str:
    """Place a mistake at a function's first line."""
    return _describe(_definition(function), what)


@contextmanager
def relaying_warnings(tell: Callable[[str], object]) -> Iterator[None]:
    """Pass on each of Python's warnings once, with the user's line that led to it."""
    told: set[tuple[str, int, type]] = set()

    def relay(message: Warning | str, category: type, file: str, line: int, *_: Any) -> None:
        frames = traceback.walk_stack(inspect.currentframe())
        places = [_place(frame.f_code, number, frame.f_globals) for frame, number in frames]
        pinned = [place for place in places if place.pinned]
        place = pinned[0] if pinned else SourceLine(file, line, "", pinned=False)
        key = place.file, place.line, category
        if key not in told and len(told) < _MOST_WARNINGS:
            told.add(key)
            if not _CELL.search(place.file):
                place = place._replace(file=Path(place.file).name)
            tell(place.tell(f": {category.__name__}: {message}"))

    earlier = warnings.showwarning
    ours = warnings.showwarning = cast(Any, relay)
    try:
        yield
    finally:
        if warnings.showwarning is ours:  # or another thread has put its own there
            warnings.showwarning = earlier


def _places_of(error: BaseException) -> list[SourceLine]:
    frames = traceback.walk_tb(error.__traceback__)
    return [_place(frame.f_code, line or 0, frame.f_globals) for frame, line in frames]


def _definition(given: Any) -> list[SourceLine]:
    function = inspect.unwrap(without_partials(given)[0])
    if callable(function) and not hasattr(function, "__code__"):
        function = function.__call__
    if code := getattr(function, "__code__", None):
        return [_place(code, code.co_firstlineno, function.__globals__)]
    return []


def _place(code: CodeType, line: int, namespace: dict[str, Any]) -> SourceLine:
    file = code.co_filename
    if LINES in namespace:
        return SourceLine(file, line, namespace[LINES].get((file, line), ""), pinned=True)
    linecache.checkcache(file)
    return SourceLine(file, line, linecache.getline(file, line).strip(), pinned=False)


def _describe(places: list[SourceLine], what: str) -> str:
    """Name the user's places from the innermost; failing those, the outermost that is not ours."""
    # Compiled code, such as NumPy's, has frames whose source is not on the disk.
    readable = [place for place in places if place.source or place.pinned]
    foreign = [place for place in readable if not place.file.startswith(_OUR_FOLDERS)]
    users = [place for place in foreign if not is_installed(place.file)]
    if not (chain := list(dict.fromkeys(users[::-1] or foreign[:1] or places[-1:]))):
        return what
    callers = [place.tell("") for place in chain[1 : 1 + _MOST_CALLERS]]
    return "\n  called from ".join([chain[0].tell(f": {what}"), *callers])
