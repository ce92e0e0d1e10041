"""`docker compose up`, for real. It builds on BASE_IMAGE, or else on .ci/base-image."""

import fcntl
import json
import os
import shutil
import signal
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

import bandit_market
from tests.deployment.programs import GATED, ROUNDS, SEED, TRIALS, output_of, until
from tests.deployment.stack import (
    OWNER,
    ROOT,
    Stack,
    compose_command,
    copy_checkout,
    new_name,
    works,
)

BUILT = "--no-build"
MARKET = bandit_market.generate("alpha", 3, seed=SEED)


@pytest.fixture(scope="session")
def compose():
    if not works("docker", "info") or not (command := compose_command()):
        pytest.skip("needs a Docker engine and Compose")
    return command


@pytest.fixture(scope="session")
def base_image(compose):
    if os.environ.get("BASE_IMAGE"):
        return os.environ["BASE_IMAGE"]
    if os.getuid() or not shutil.which("debootstrap"):
        pytest.skip("set BASE_IMAGE=python:3.13-slim, or run as root with debootstrap installed")
    return output_of(ROOT / ".ci" / "base-image")


@contextmanager
def one_builder():
    """Test processes share Docker's layers, so none may remove an image while another builds."""
    with Path(tempfile.gettempdir(), f"bandit-market-build-{os.getuid()}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@pytest.fixture(scope="session")
def built(base_image, tmp_path_factory):
    """A copy of the checkout, and the image built from it."""
    copy_checkout(checkout := tmp_path_factory.mktemp("checkout"))
    image = f"bandit-market:{new_name()}"
    with one_builder():
        output_of("docker", "build", f"--build-arg=BASE_IMAGE={base_image}", "-t", image, checkout)
    yield checkout, image
    with one_builder():
        output_of("docker", "image", "rm", image)


@pytest.fixture
def stack(compose, base_image, built, tmp_path, start):
    checkout, image = built
    shutil.copytree(checkout, tmp_path, dirs_exist_ok=True)
    stack = Stack(compose, tmp_path, base_image, start)
    output_of("docker", "tag", image, stack.image)
    yield stack
    stack.remove()
    with one_builder():
        output_of("docker", "image", "rm", "--force", stack.image)


def test_up_builds_plays_and_exits_and_a_second_up_keeps_the_first_results(
    stack, cli, summary, tmp_path
):
    def digest_of_run(agents):
        settings = ("--agents", agents, "--rounds", ROUNDS, "--trials", TRIALS, "--seed", SEED)
        return json.loads(cli("run", *settings, "--in-process", "--json").stdout)["digest"]

    output_of("docker", "image", "rm", stack.image)
    first = stack.up(AGENTS=3).ends()
    assert summary()["digest"] == digest_of_run(3)
    assert summary()["digest"] in first
    saved = {path.name: path.read_bytes() for path in (tmp_path / "results").iterdir()}
    assert {"summary.json", "regret.csv", "regret.png"} <= set(saved)

    stack.up(BUILT, AGENTS=12).ends()
    assert summary()["digest"] == digest_of_run(12)
    assert len(stack.containers("agent")) == 12
    earlier = tmp_path / "results" / "earlier" / "001"
    assert {path.name: path.read_bytes() for path in earlier.iterdir()} == saved
    assert {path.stat().st_uid for path in tmp_path.glob("results/**/*")} == {OWNER}


def test_one_container_plays_a_platform_and_the_others_leave(stack, summary, undisturbed):
    policy = f"ae-ags:horizon={ROUNDS}"
    assert "this process is not needed" in stack.up(BUILT, AGENTS=3, POLICY=policy).ends()
    assert summary()["digest"] == undisturbed(MARKET, policy)


def test_an_agent_reaches_the_server_and_nothing_else(stack, gate, tmp_path, summary):
    for name in ("secret.json", "tickets/secret.ticket", "results/secret.json"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    bandit_market.save_market(MARKET, tmp_path / "market.json")
    probe = {"POLICY_FILE": "policies/probe.py", "POLICY": "policies/probe.py:probe"}
    up = stack.up("--build", MARKET_FILE="market.json", TRIALS=1, SEED=None, **probe)
    up.ends()
    assert (
        bandit_market.load_result(tmp_path / "results").market.means.tolist()
        == MARKET.means.tolist()
    )
    assert summary()["settings"]["seed"] > 2**64

    logs = [output_of("docker", "logs", agent["Id"]) for agent in stack.containers("agent")]
    reports = [json.loads(log.removeprefix("PROBE ")) for log in logs]
    assert len(reports) == 3
    for seen in reports:
        assert seen["user"] != 0
        assert not seen["capabilities"] and not seen["may_gain_privileges"]
        assert seen["interfaces"] == ["lo"] and not seen["routes"]
        assert not {"AGENTS", "ROUNDS", "TRIALS", "SEED", "MARKET_FILE"} & set(seen["environment"])
        assert "/tmp" in seen["writable"]
        assert set(seen["writable"]) <= {"/tmp", "/dev/shm", "/dev/mqueue"}
        mounted = {f for f in seen["files"] if f.startswith(("/input", "/run/market"))}
        assert mounted == {"/input/policies/probe.py", "/run/market/socket"}
        assert not [f for f in seen["files"] if "secret" in f or f.endswith("market.json")]
    for private in ("namespaces", "writable"):
        owned = [value for seen in reports for value in seen[private].values()]
        assert len(set(owned)) == len(owned), f"agents share {private}"


def test_a_killed_agent_is_restarted_and_the_run_ends_as_if_undisturbed(
    stack, gate, summary, undisturbed, recorded_alike
):
    if os.getuid():
        pytest.skip("killing a container behind Docker's back needs root")
    up = stack.up(BUILT, POLICY_FILE="policies", POLICY=GATED)
    up.says("at the gate", times=3)
    (server,) = stack.containers("server")
    status = Path(f"/proc/{server['State']['Pid']}/status").read_text()
    assert f"Uid:\t{OWNER}\t{OWNER}\t{OWNER}" in status
    assert "CapPrm:\t0000000000000000" in status

    os.kill(stack.containers("agent")[0]["State"]["Pid"], signal.SIGKILL)
    up.says("rejoined")
    gate.touch()
    up.ends()
    assert summary()["digest"] == undisturbed(MARKET)
    assert recorded_alike()


def test_an_agent_that_keeps_dying_is_restarted_three_times(stack, gate):
    crashing = {"POLICY_FILE": "policies", "POLICY": "policies/faults.py:crashing"}
    stack.up(BUILT, AGENTS=1, MARKET_CLASS="serial-dictatorship", **crashing).says("joined")
    until(lambda: stack.containers("agent")[0]["State"]["Status"] == "exited")
    assert output_of("docker", "logs", stack.containers("agent")[0]["Id"]).count("crashing") == 4


def test_a_stopped_run_is_resumed(stack, gate, summary, undisturbed, recorded_alike):
    gated = {"POLICY_FILE": "policies", "POLICY": GATED}
    up = stack.up(BUILT, **gated)
    up.says("at the gate", times=3)
    up.send_signal(signal.SIGINT)
    until(lambda: up.poll() is not None)
    gate.touch()
    stack.up(BUILT, RESUME=1, SEED=None, **gated).ends()
    assert summary()["digest"] == undisturbed(MARKET)
    assert recorded_alike()


def test_the_policy_decides_the_feedback_and_a_bad_variable_costs_no_results(
    stack, summary, undisturbed
):
    stack.up(BUILT, POLICY="centralized-ucb").ends()
    output = stack.up(BUILT, ROUNDS="many").ends()
    assert "ROUNDS" in output and "'many'" in output
    assert output.count("the server stopped the run early") == 3
    assert stack.containers("server")[0]["State"]["ExitCode"] == 2
    assert summary()["settings"]["feedback"] == "central"
    assert summary()["digest"] == undisturbed(MARKET, "centralized-ucb")


def test_the_variables_choose_the_market_that_the_options_do(stack, summary):
    shape = {"MARKET_CLASS": "Random", "ARMS": 3, "SEATS": 2, "CORRELATION": 1, "MIN_GAP": 0.1}
    model = {"REWARDS": "GAUSSIAN", "SIGMA": 0.5, "FRESH_MARKETS": 1, "ARM_POLICY": "UCB"}
    stack.up(BUILT, ROUNDS="1e2", POLICY="Thompson_Backoff", **shape, **model).ends()
    options = {"seats": 2, "correlation": 1, "min_gap": 0.1, "seed": SEED}
    rewards = bandit_market.Rewards("gaussian", 0.5)
    market = bandit_market.generate("random", 3, 3, rewards=rewards, **options)
    same = {"fresh_markets": True, "arm_policy": "ucb", "in_process": True}
    here = bandit_market.run(
        market, "thompson-backoff", rounds=100, trials=TRIALS, seed=SEED, **same
    )
    assert summary()["digest"] == here.digest


def test_files_may_be_absolute_and_a_mistyped_one_leaves_no_folder(stack, gate, tmp_path, summary):
    bandit_market.save_market(MARKET, market := tmp_path / "market.json")
    file = gate.with_name("faults.py")
    policy = {"POLICY_FILE": file, "POLICY": f"{file}:parting:horizon=2e2"}
    output = stack.up(BUILT, MARKET_FILE=market, **policy).ends()
    assert summary()["finished"]
    assert output.count("saved after 200") == 3 * TRIALS
    for variable in ("MARKET_FILE", "POLICY_FILE"):
        stack.remove()
        assert str(tmp_path / "typo") in stack.up(BUILT, **{variable: "typo"}).ends(1)
    assert not (tmp_path / "typo").exists()


def test_the_first_releases_compose_file_runs_this_image(stack, tmp_path, summary, undisturbed):
    released = Path(__file__).with_name("released-compose.yml")
    (tmp_path / "docker-compose.yml").write_text(released.read_text())
    bandit_market.save_market(MARKET, tmp_path / "market.json")
    stack.up(BUILT, MARKET_FILE="market.json").ends()
    assert summary()["digest"] == undisturbed(MARKET)


def test_the_users_model_plays_as_in_a_run(stack, cli, summary, tmp_path):
    (tmp_path / "model.py").write_text(
        "def rewards(draw):\n    return draw.mean * draw.uniform\n"
        "def nobody(arm):\n    return []\n"
        "def blocks(now):\n    return now.blocked\n"
    )
    model = {"REWARDS": "model.py:rewards", "ARM_POLICY": "model.py:nobody"}
    stack.up(BUILT, AGENTS=2, MODEL_FILE="model.py", MEASURES="model.py:blocks", **model).ends()
    sizes = "--agents", 2, "--rounds", ROUNDS, "--trials", TRIALS, "--seed", SEED
    flags = "--rewards", model["REWARDS"], "--arm-policy", model["ARM_POLICY"], "--in-process"
    local = json.loads(cli("run", *sizes, *flags, "--measure", "model.py:blocks", "--json").stdout)
    assert (summary()["digest"], summary()["blocks"]) == (local["digest"], local["blocks"])
