import json
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest

import bandit_market
from tests.deployment.programs import GATED, ROUNDS, SEED, TRIALS, Program


@pytest.fixture
def start(tmp_path):
    """Start a program in the test's folder. It is killed when the test ends."""
    with ExitStack() as stack:
        yield lambda *command, **options: stack.enter_context(Program(command, tmp_path, **options))


@pytest.fixture
def gate(tmp_path):
    """Puts the test policies in ./policies. `gated` waits in round 101 for `gate.touch()`."""
    shutil.copytree(Path(__file__).with_name("policies"), tmp_path / "policies")
    return tmp_path / "policies" / "open"


@pytest.fixture
def undisturbed():
    """The digest of the same run with no network, containers or faults."""

    def digest(market=None, policy="ucb-d4", seed=SEED):
        market = market or bandit_market.generate("spc", 2, seed=seed)
        settings = {"rounds": ROUNDS, "trials": TRIALS, "seed": seed}
        return bandit_market.run(market, policy, in_process=True, **settings).digest

    return digest


@pytest.fixture
def recorded_alike(tmp_path):
    """Whether ./results has what `gated` records in one process, with no faults."""

    def values(result):
        by_agent = result.records["arm"]
        return {agent: [part.tolist() for part in kept] for agent, kept in by_agent.items()}

    def alike():
        saved = bandit_market.load_result(tmp_path / "results")
        settings = {"rounds": ROUNDS, "trials": TRIALS, "seed": SEED, "in_process": True}
        calm = bandit_market.run(saved.market, f"{tmp_path}/{GATED}", **settings, replay=False)
        assert len(calm.records["arm"]["a"].values) == ROUNDS * TRIALS
        return values(saved) == values(calm)

    return alike


@pytest.fixture
def summary(tmp_path):
    return lambda folder="results": json.loads((tmp_path / folder / "summary.json").read_text())
