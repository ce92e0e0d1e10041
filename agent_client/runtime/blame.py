"""Finding the line of the user's own code that a mistake belongs to."""

import linecache
import os
import sysconfig
import traceback
from pathlib import Path
from typing import Any

_OURS = f"{Path(__file__).parents[1]}{os.sep}"
_LIBRARIES = ("<", sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))


def describe_exception(error: BaseException) -> str:
    what = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    return _blame([(frame.filename, frame.lineno or 0) for frame in frames], what)


def describe_suspended(generator: Any, what: str) -> str:
    """Place a mistake at the `yield` where a generator stands."""
    places = []
    while frame := getattr(generator, "gi_frame", None):
        places.append((frame.f_code.co_filename, frame.f_lineno))
        generator = generator.gi_yieldfrom
    return _blame(places, what)


def describe_definition(function: Any, what: str) -> str:
    code = getattr(function, "__code__", None)
    return _blame([(code.co_filename, code.co_firstlineno)] if code else [], what)


def _blame(places: list[tuple[str, int]], what: str) -> str:
    """Name the innermost place in the user's files; failing that, the outermost not in ours."""
    # Compiled code, such as NumPy's, has frames whose source is not on the disk.
    readable = [place for place in places if linecache.getline(*place)]
    foreign = [place for place in readable if not place[0].startswith(_OURS)]
    users = [place for place in foreign if not place[0].startswith(_LIBRARIES)]
    for file, line in users[-1:] or foreign[:1] or places[-1:]:
        return f"{file}, line {line}: {what}, at `{linecache.getline(file, line).strip()}`"
    return what
