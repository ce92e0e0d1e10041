import shutil
import subprocess
from pathlib import Path

import pytest

import bandit_market

SOURCE = Path(__file__).parents[2] / "examples/agent.c"


@pytest.fixture(scope="module")
def agent(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    probe = subprocess.run(["cc", "-E", "-"], input=b"#include <zmq.h>", capture_output=True)
    if probe.returncode:
        pytest.skip("libzmq's headers are missing (libzmq3-dev on Debian)")
    program = tmp_path_factory.mktemp("c") / "agent"
    subprocess.run(["cc", "-Wall", "-Werror", "-o", program, SOURCE, "-lzmq", "-lm"], check=True)
    return program


def test_it_complies(agent):
    bandit_market.assert_complies([agent], rounds=20)


def test_it_learns_its_best_arm_beside_a_python_agent(agent, tmp_path):
    market = tmp_path / "market.json"
    market.write_text(
        '{"arm_preferences": {"x": ["a", "b"], "y": ["b", "a"], "z": ["a", "b"]},'
        ' "agent_preferences": {"a": ["z", "y", "x"], "b": ["y", "x", "z"]}}'
    )
    outside = {"a": f"exec:{agent}"}
    result = bandit_market.run(
        market, "thompson-da", agent_policies=outside, rounds=400, trials=60, lanes=40
    )
    assert result.policies == {"a": f"exec:{agent}", "b": "thompson-da"}
    assert {name: ending.arm for name, ending in result.ended_on.items()} == {"a": "z", "b": "y"}
