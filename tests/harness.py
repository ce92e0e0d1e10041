"""Small markets, and ways to watch real processes."""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from bandit_market.studies.cells import Cell, Scenario, specs_by_key
from market_server.markets.market import Market
from market_server.markets.rewards import Rewards
from market_server.play.settings import Settings


def market_of(means, arm_ranks, rewards=None):
    agents, arms = np.shape(means)
    return Market(
        tuple("abcdefghijkl"[:agents]),
        tuple(str(arm + 1) for arm in range(arms)),
        np.array(means, float),
        np.array(arm_ranks, np.intp),
        rewards or Rewards(),
    )


def random_market(agents, arms, seed=0, rewards=None):
    rng = np.random.default_rng(seed)
    means = [rng.permutation(np.linspace(0.9, 0.1, arms)) for _ in range(agents)]
    return market_of(means, [rng.permutation(agents) for _ in range(arms)], rewards)


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def start_cli(folder, *args, **options):
    command = [sys.executable, "-P", "-m", "bandit_market", *map(str, args)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=folder, text=True, **pipes, **options)


def children_of(pid):
    """Each child's id and command line."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if int((process / "stat").read_text().rpartition(")")[2].split()[1]) == pid:
                found[int(process.name)] = (process / "cmdline").read_text().replace("\0", " ")
    return found


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] not in "ZX"
    except OSError:
        return False


def cells_of(markets, policies, **options):
    """Every policy on every market, as a study has them."""
    specs, settings = specs_by_key(policies), Settings.of({"rounds": 9, "trials": 5} | options)
    return [
        Cell.of(str(number), Scenario.of(market, settings), key, spec)
        for number, market in enumerate(markets)
        for key, spec in specs.items()
    ]
