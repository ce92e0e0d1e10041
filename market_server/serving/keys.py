"""The server's keys, and a ticket for each slot."""

import secrets
from dataclasses import dataclass
from pathlib import Path

import zmq

from protocol.errors import InputError
from protocol.tickets import Ticket, checked_key, public_key_of, read_keys, write_keys

FILE_NAME = "server-keys.json"


@dataclass(frozen=True)
class Keys:
    endpoint: str  # as the tickets have it
    secret_key: str
    slots: dict[str, str]  # ticket file name → public key, in the order of the slots


def load_keys(folder: Path, slots: int) -> Keys | None:
    """The keys of an earlier server, so that tickets already handed out stay good."""
    if not (path := folder / FILE_NAME).exists():
        return None
    content = read_keys(path)
    try:
        endpoint, listed = str(content["endpoint"]), {str(n): key for n, key in content["seats"]}
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} is damaged: it lacks its endpoint or tickets") from None
    if len(listed) != slots:
        raise InputError(
            f"the tickets in {folder} are for {len(listed)} agents, not {slots}: use another folder"
        )
    return Keys(
        endpoint,
        checked_key(content.get("secret_key"), "secret_key", path),
        {name: checked_key(key, name, path) for name, key in listed.items()},
    )


def new_keypair() -> tuple[str, str]:
    public, secret = zmq.curve_keypair()
    return public.decode(), secret.decode()


def issue_tickets(folder: Path, slots: int, endpoint: str, secret_key: str) -> Keys:
    """Tickets have random names, since an agent sees its own and must not learn its slot."""
    keys = Keys(endpoint, secret_key, {})
    server_key = public_key_of(secret_key)
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for _ in range(slots):
            ticket = Ticket(endpoint, server_key, *new_keypair())
            ticket.save(folder / (name := f"{secrets.token_hex(4)}.ticket"))
            keys.slots[name] = ticket.public_key
        # A list, since tools that rewrite JSON reorder keys, and that would swap slots.
        listed = list(keys.slots.items())
        content = {"endpoint": endpoint, "secret_key": secret_key, "seats": listed}
        write_keys(folder / FILE_NAME, content)
    except OSError as error:
        raise InputError(f"cannot write tickets to {folder}: {error.strerror}") from None
    return keys
