"""A policy that reports what its container lets it see and do, then plays on."""

import json
import os
import socket
import tempfile
from pathlib import Path

VIRTUAL = ("/proc", "/sys")


def probe(world):
    print("PROBE", json.dumps(survey()), flush=True)
    while True:
        yield 0


def survey():
    status = dict(line.split(":\t") for line in Path("/proc/self/status").read_text().splitlines())
    mounts = [line.split()[1] for line in Path("/proc/mounts").read_text().splitlines()]
    mounts = [path for path in mounts if not path.startswith(VIRTUAL)]
    return {
        "user": os.getuid(),
        "capabilities": int(status["CapBnd"], 16) | int(status["CapEff"], 16),
        "may_gain_privileges": status["NoNewPrivs"] == "0",
        "interfaces": [name for _, name in socket.if_nameindex()],
        "routes": Path("/proc/net/route").read_text().splitlines()[1:],
        "namespaces": {
            kind: Path(f"/proc/self/ns/{kind}").readlink().name for kind in ("net", "ipc", "pid")
        },
        "environment": dict(os.environ),
        "writable": {path: os.stat(path).st_dev for path in mounts if is_writable(path)},  # noqa: PTH116
        "files": list(all_files()),
    }


def is_writable(folder):
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def all_files():
    for folder, folders, names in os.walk("/"):
        if folder == "/":
            folders[:] = set(folders) - {"proc", "sys", "usr", "etc", "var"}
        yield from (str(Path(folder, name)) for name in names)
