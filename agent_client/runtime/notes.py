"""What an agent tells its launcher beside the wire: Python's warnings, and the lane that failed."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from protocol.errors import RunError
from protocol.usercode.tracebacks import relaying_warnings


@contextmanager
def taking_notes(file: Path) -> Iterator[None]:
    """Each note is a line of JSON, written at once, since the agent may be killed."""

    def note(kind: str, value: object) -> None:
        with suppress(OSError), file.open("a") as lines:
            print(json.dumps([kind, value]), file=lines)

    try:
        with relaying_warnings(lambda text: note("warning", text)):
            yield
    except RunError as error:
        note("lane", getattr(error, "lane", None))
        raise


def read_notes(file: Path, kind: str) -> list[Any]:
    found = []
    with suppress(OSError, ValueError):  # there are none, or the last is cut off
        for line in file.read_text().splitlines():
            noted, value = json.loads(line)
            if noted == kind and value is not None:
                found.append(value)
    return found
