import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# Or every program that imports NumPy would start a pool of threads, which spin as they wait.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

gc.set_threshold(50_000)  # a test process holds so much that each search for garbage is slow

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder that holds `reference/` and `data/`, which are not ours to distribute."""
    if not os.environ.get("BANDIT_MARKET_DATA"):
        pytest.skip("BANDIT_MARKET_DATA does not name the folder of reference data")
    return Path(os.environ["BANDIT_MARKET_DATA"]).resolve()


@pytest.fixture
def cli(tmp_path):
    """Run `bandit-market` in the test's own folder."""

    def run(*args):
        command = [sys.executable, "-P", "-m", "bandit_market", *map(str, args)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return run


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Two more than the cores, since many tests wait for a time-out or a container."""
    return (yield) + 2


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail any test that is skipped")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"skipped under --no-skips: {report.longrepr}"
    return report
