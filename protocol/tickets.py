"""A ticket: where the server is, and the keys that open one seat."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from zmq.utils import z85

from protocol.errors import InputError

FORMAT = 1
_LARGEST_FILE = 2**20


@dataclass(frozen=True)
class Ticket:
    """The keys are CURVE keys in Z85. Nothing here tells which seat they open."""

    endpoint: str
    server_key: str
    public_key: str
    secret_key: str

    def save(self, path: Path) -> None:
        write_keys(path, asdict(self))

    @classmethod
    def load(cls, path: Path) -> "Ticket":
        content = read_keys(path)
        if not isinstance(content.get("endpoint"), str):
            raise InputError(f"{path} is not a ticket: it has no endpoint")
        names = ("server_key", "public_key", "secret_key")
        return cls(content["endpoint"], *(checked_key(content.get(n), n, path) for n in names))


def write_keys(path: Path, content: dict[str, Any]) -> None:
    """Write a new file that nobody but its owner can read, even for a moment."""
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        json.dump({"format": FORMAT, **content}, file, indent=2)


def read_keys(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(_LARGEST_FILE))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or "format" not in content:
        raise InputError(f"{path} is not a key file that market-server wrote")
    if content["format"] != FORMAT:
        raise InputError(f"{path} is not in format {FORMAT}: upgrade bandit-market")
    return content


def checked_key(key: object, name: str, path: Path) -> str:
    if not isinstance(key, str) or len(key) != 40 or set(key) - set(z85.Z85CHARS.decode()):
        raise InputError(f"{path} is damaged: {name} is not a CURVE key")
    return key
