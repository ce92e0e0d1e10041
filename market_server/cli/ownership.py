"""Whose the server's container and its results are. It starts as root only to arrange that."""

import ctypes
import os
from pathlib import Path

NOBODY = 65_534
_ALL_USERS = ["0", "0", "4294967295"]  # the map of ids outside a user namespace
_CAPABILITY_VERSION = 0x20080522


def become_owner(of: Path, results: Path, sockets: Path) -> None:
    """Give up root for the owner `of` a file in the checkout, or for nobody if that is root.

    Under a rootless engine "root" is the user, who could not delete anybody else's files.
    """
    if os.getuid() != 0:
        return
    owner = of.stat()
    if not owner.st_uid and Path("/proc/self/uid_map").read_text().split() != _ALL_USERS:
        for path in (sockets, results, *results.rglob("*")):
            if path.lstat().st_uid == NOBODY:  # as an earlier version left them
                os.lchown(path, 0, 0)
        _drop_capabilities()
        return
    user, group = (owner.st_uid, owner.st_gid) if owner.st_uid else (NOBODY, NOBODY)
    os.chown(sockets, user, group)
    if results.stat().st_uid == 0:
        os.chown(results, user, group)
    os.setgroups([])
    os.setgid(group)
    os.setuid(user)


def _drop_capabilities() -> None:
    """A change of user does this too. Python has no call for it."""
    header, none = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION, 0), (ctypes.c_uint32 * 6)()
    if ctypes.CDLL(None, use_errno=True).capset(header, none):
        raise OSError(ctypes.get_errno(), "cannot give up the container's capabilities")
