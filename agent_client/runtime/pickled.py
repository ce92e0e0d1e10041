"""The form in which a function travels: a line of JSON, then a pickle."""

import json
import pickle
import sys
from pathlib import Path
from typing import Any

from agent_client.runtime.blame import describe_exception
from agent_client.runtime.neighbours import Neighbours
from protocol.errors import InputError

FORMAT = 1
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


def wrap(label: str, folder: str | None, content: bytes) -> bytes:
    """`content` is the pickle of the function, and of the modules that came with it."""
    head = {"format": FORMAT, "python": PYTHON, "label": label, "folder": folder}
    return json.dumps(head).encode() + b"\n" + content


def unwrap(data: bytes) -> tuple[str, Any, Neighbours]:
    """Its label, a new copy of the function, and its modules. This executes code."""
    line, _, content = data.partition(b"\n")
    head = json.loads(line)
    if head["format"] > FORMAT:
        raise InputError("this function was saved by a later bandit-market: upgrade to play it")
    if head["python"] != PYTHON:
        raise InputError(
            f"{head['label']} was saved by Python {head['python']}, and this is {PYTHON}: use that"
            " version, or give the policy again, as in resume(folder, policy=…)"
        )
    with Neighbours(head["folder"] and Path(head["folder"])) as neighbours:
        try:
            function, modules = pickle.loads(content)
        except Exception as error:
            raise InputError(f"cannot load {head['label']}: {describe_exception(error)}") from error
        for module in modules:
            neighbours.add(module)
    return head["label"], function, neighbours
