"""A ticket: where the server is, and the keys that open one slot."""

import json
import logging
import os
import struct
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from protocol.errors import InputError

log = logging.getLogger(__name__)

FORMAT = 1
_LARGEST_FILE = 2**20


@dataclass(frozen=True)
class Ticket:
    """The keys are CURVE keys in Z85. Nothing here tells which slot they open."""

    endpoint: str
    server_key: str
    public_key: str
    secret_key: str

    def save(self, path: Path) -> None:
        write_keys(path, asdict(self))

    @classmethod
    def load(cls, path: Path) -> "Ticket":
        content = read_keys(path)
        if "seats" in content:
            raise InputError(f"{path} holds the server's own keys: give an agent a .ticket file")
        if not isinstance(content.get("endpoint"), str):
            raise InputError(f"{path} is not a ticket: it has no endpoint")
        names = ("server_key", "public_key", "secret_key")
        ticket = cls(content["endpoint"], *(checked_key(content.get(n), n, path) for n in names))
        if ticket.public_key != public_key_of(ticket.secret_key):
            raise InputError(f"{path} is damaged: public_key does not go with secret_key")
        return ticket


def public_key_of(secret_key: str) -> str:
    return zmq.curve_public(secret_key.encode()).decode()


def write_keys(path: Path, content: dict[str, Any]) -> None:
    """Write a new file that nobody but its owner can read, even for a moment."""
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        json.dump({"format": FORMAT, **content}, file, indent=2)


def read_keys(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            exposed = os.fstat(file.fileno()).st_mode & 0o044
            content = json.loads(file.read(_LARGEST_FILE))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or type(content.get("format")) is not int:
        raise InputError(f"{path} is damaged, or is not a ticket or key file of market-server")
    if content["format"] != FORMAT:
        raise InputError(f"{path} is not in format {FORMAT}: upgrade bandit-market")
    if exposed:
        log.warning("other users can read the keys in %s: chmod 600 it", path)
    return content


def checked_key(key: object, name: str, path: Path) -> str:
    with suppress(ValueError, KeyError, struct.error):
        if isinstance(key, str) and len(z85.decode(key)) == 32:
            return key
    raise InputError(f"{path} is damaged: {name} is not a CURVE key")
