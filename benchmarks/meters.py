"""Ways to measure the product's time and memory."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from bandit_market import Market, generate, run
from bandit_market.launch.policy_spec import AnyPolicy
from benchmarks import floor, numpy_script
from protocol.codec import encode
from protocol.messages import SESSION_BYTES, Outcome, Propose

COMMAND = (sys.executable, "-m", "bandit_market")
_QUIET: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}


def timed(function: Callable[..., object], *arguments: Any, **options: Any) -> float:
    started = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - started


def saved_run(market: Market, policy: AnyPolicy, **options: Any) -> float:
    """Seconds, with start-up, the journal and saving."""
    with tempfile.TemporaryDirectory() as out:
        return timed(run, market, policy, out=out, figure=False, **options)


def floor_per_step(market: Market, steps: int, lanes: int) -> float:
    up = encode(Propose(bytes(SESSION_BYTES), steps, steps, bytes(2 * lanes), 1))
    down = encode(Outcome(steps, 1, bytes(lanes), bytes(8 * lanes)))
    return floor.seconds(len(market.agents), steps, len(up), len(down)) / steps


def script_seconds(markets: int, shape: tuple[int, int], rounds: int, trials: int) -> float:
    """The NumPy script on the markets of `study`, one after another. It saves nothing."""
    drawn = [generate("alpha", *shape, seed=seed) for seed in range(markets)]
    return sum(timed(numpy_script.gains, market, rounds, trials) for market in drawn)


def study(
    markets: int,
    shape: tuple[int, int],
    rounds: int,
    trials: int,
    policy: str = "ucb-d4",
    source: Path | None = None,
) -> tuple[float, float]:
    """The seconds of `study --in-process` on α markets, and its peak megabytes.

    `source` holds another version of the packages. The memory is that of all the study's processes
    at one time. Linux only.
    """
    with tempfile.TemporaryDirectory() as folder:
        size, seeds = f"agents = {shape[0]}, arms = {shape[1]}", list(range(markets))
        table = f"generate = 'alpha', {size}, seed = {seeds}"
        sizes = f"format = 1\nrounds = {rounds}\ntrials = {trials}"
        Path(folder, "s.toml").write_text(
            f"{sizes}\npolicies = ['{policy}']\nmarkets = [{{{table}}}]"
        )
        command = [*COMMAND, "study", "s.toml", "--in-process"]
        environment = os.environ | {"PYTHONPATH": str(source)} if source else None
        started, peak = time.perf_counter(), 0.0
        launcher = subprocess.Popen(command, cwd=folder, env=environment, **_QUIET)
        while launcher.poll() is None:
            peak = max(peak, sum(megabytes for _, _, megabytes in _memory(launcher.pid, "VmRSS")))
            with suppress(subprocess.TimeoutExpired):
                launcher.wait(0.25)
        _check(launcher)
        return time.perf_counter() - started, peak


def command_seconds(*command: str) -> float:
    return timed(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)


def check_out(commit: str, folder: Path) -> bool:
    """Put that commit's files into the folder, compiled. Say whether Git has it."""
    try:
        command = ["git", "-C", str(Path(__file__).parents[1]), "archive", commit]
        archive = subprocess.run(command, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    subprocess.run(["tar", "-x", "-C", str(folder)], input=archive, check=True)
    compileall.compile_dir(folder, quiet=2)
    return True


def peak_megabytes(options: str) -> tuple[list[float], list[float]]:
    """The peak resident memory of each agent of a `run`, and of its other processes. Linux only."""
    peaks: dict[str, tuple[bool, float]] = {}
    with tempfile.TemporaryDirectory() as out:
        command = [*COMMAND, "run", *options.split(), "--out", out]
        launcher = subprocess.Popen(command, **_QUIET)
        while launcher.poll() is None:
            peaks |= {
                pid: (is_agent, peak) for pid, is_agent, peak in _memory(launcher.pid, "VmHWM")
            }
            time.sleep(0.002 * len(peaks))
        _check(launcher)
    agents = [peak for is_agent, peak in peaks.values() if is_agent]
    return agents, [peak for is_agent, peak in peaks.values() if not is_agent]


def _memory(parent: int, field: str) -> Iterator[tuple[str, bool, float]]:
    """For a process and each child: its id, whether it is an agent, and megabytes."""
    pids = [str(parent)]
    for thread in Path(f"/proc/{parent}/task").glob("*"):
        with suppress(OSError):
            pids += (thread / "children").read_text().split()
    for pid in pids:
        with suppress(OSError, IndexError):  # it has just ended
            is_agent = "agent_client" in Path(f"/proc/{pid}/cmdline").read_text()
            kibibytes = Path(f"/proc/{pid}/status").read_text().split(f"{field}:")[1]
            yield pid, is_agent, int(kibibytes.split()[0]) * 1024 / 1e6


def _check(launcher: subprocess.Popen[bytes]) -> None:
    if launcher.returncode:
        raise RuntimeError(launcher.communicate()[1].decode())
