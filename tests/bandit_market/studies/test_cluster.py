import json
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from bandit_market import InputError, generate, study
from bandit_market.studies.cluster import Cluster
from bandit_market.studies.packs import pack_cells
from market_server.play.settings import Execution
from tests.harness import cells_of, is_alive, start_cli, until

LOOPBACK = "127.0.0.1"


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and the processes of its two workers."""
    distributed = pytest.importorskip("distributed")
    with ExitStack() as stack:
        address = stack.enter_context(
            distributed.LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                protocol="tcp",
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
            )
        ).scheduler_address
        workers = []
        for name in ("one", "two"):
            (tmp_path / name).mkdir()
            command = [
                *(sys.executable, "-m", "distributed.cli.dask_worker", address),
                *("--host", LOOPBACK, "--dashboard-address", f"{LOOPBACK}:0", "--no-dashboard"),
                *("--nthreads", "1", "--no-nanny", "--local-directory", "."),
            ]
            workers.append(stack.enter_context(subprocess.Popen(command, cwd=tmp_path / name)))
            stack.callback(workers[-1].kill)
        yield address, workers


def test_a_study_outlives_a_killed_worker_with_the_same_digests(cluster, study_file, gate):
    address, workers = cluster
    file = study_file("gated.py:gated:arm=0", "gated.py:gated:arm=1", "ucb-d4")
    source = gate.policy_file.read_text()
    flags = "--scheduler", address, "--json", "--no-replay"
    with start_cli(file.parent, "study", file, *flags) as command:
        try:
            # Each worker is now midway through a cell, with two agent processes of its own.
            until(lambda: len(gate.waiting()) == 4 or command.poll() is not None)
            agents = gate.waiting()
            gate.policy_file.unlink()  # the survivor must do without the client's disk
            workers[0].kill()
            until(lambda: sum(map(is_alive, agents)) <= 2)
            gate.open()
            output, errors = command.communicate(timeout=300)
        finally:
            command.kill()
    assert command.returncode == 0, errors
    assert len(gate.waiting()) == 6  # just the lost cell was played again
    gate.policy_file.write_text(source)
    [local] = study(file, in_process=True, jobs=1, replay=False).results.values()
    assert {policy: run["digest"] for policy, run in json.loads(output)["policies"].items()} == {
        policy: result.digest for policy, result in local.items()
    }


def test_without_dask_the_message_says_what_to_install(study_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install 'bandit-market\[dask\]'"):
        study(study_file("ucb-d4"), scheduler=f"tcp://{LOOPBACK}:0")


@pytest.mark.parametrize(("threads", "packs"), [({}, 16), ({"first": 1}, 2)])
def test_there_are_packs_for_the_workers_that_have_yet_to_come(threads, packs):
    cluster = Cluster(SimpleNamespace(nthreads=lambda: threads))
    cells = cells_of([generate("spc", seed=seed) for seed in range(20)], ["ucb-d4"])
    assert len(pack_cells(cells, Execution(), cluster.packs_wanted, cluster.fits)) == packs
