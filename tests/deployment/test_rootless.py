"""A user namespace stands in for a rootless engine: in it, the user's files look like root's."""

import sys

import pytest

from tests.deployment.programs import output_of
from tests.deployment.stack import works

ROOTLESS = ("unshare", "--user", "--map-root-user")
SERVER = """
from pathlib import Path
from market_server.container import become_owner
become_owner(Path("docker-compose.yml"), Path("results"), Path("sockets"))
Path("results/summary.json").touch()
print(Path("/proc/self/status").read_text())
"""


def test_the_results_are_the_users_own_and_the_server_keeps_no_capability(tmp_path):
    if not works(*ROOTLESS, "true"):
        pytest.skip("needs user namespaces")
    (mine := tmp_path / "docker-compose.yml").touch()
    for name in ("results", "sockets"):
        (tmp_path / name).mkdir()
    status = output_of(*ROOTLESS, sys.executable, "-c", SERVER, cwd=tmp_path)
    assert "CapPrm:\t0000000000000000" in status
    assert {path.stat().st_uid for path in tmp_path.rglob("*")} == {mine.stat().st_uid}
