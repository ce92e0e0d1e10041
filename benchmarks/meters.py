"""Ways to measure the product, always with real processes and its journal on the disk."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from bandit_market import Market, run
from benchmarks import floor, plain_loop
from protocol.codec import encode
from protocol.messages import SESSION_BYTES, Outcome, Propose

COMMAND = (sys.executable, "-m", "bandit_market")


def whole_run(market: Market, policy: str, rounds: int, trials: int) -> float:
    """Seconds, start-up and all."""
    with tempfile.TemporaryDirectory() as out:
        started = time.perf_counter()
        run(market, policy, rounds=rounds, trials=trials, out=out, figure=False)
        return time.perf_counter() - started


def per_round(market: Market, policy: str, rounds: int, trials: int) -> float:
    """Seconds a round, once the time of a run of one round is taken off."""
    longer, shortest = (whole_run(market, policy, each, trials) for each in (rounds, 1))
    return (longer - shortest) / (rounds - 1)


def floor_per_step(market: Market, steps: int, lanes: int) -> float:
    up = encode(Propose(bytes(SESSION_BYTES), steps, steps, bytes(2 * lanes), 1))
    down = encode(Outcome(steps, 1, bytes(lanes), bytes(8 * lanes)))
    return floor.seconds(len(market.agents), steps, len(up), len(down)) / steps


def plain_per_round(market: Market, rounds: int) -> float:
    started = time.perf_counter()
    plain_loop.gains(market, rounds)
    return (time.perf_counter() - started) / rounds


def command_seconds(*command: str) -> float:
    started = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def peak_megabytes(options: str) -> tuple[list[float], list[float]]:
    """The peak resident memory of each agent of a `run`, and of its other processes. Linux only."""
    peaks: dict[str, tuple[bool, float]] = {}
    with tempfile.TemporaryDirectory() as out:
        command = [*COMMAND, "run", *options.split(), "--out", out]
        launcher = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        while launcher.poll() is None:
            pid = str(launcher.pid)
            for each in (pid, *Path(f"/proc/{pid}/task/{pid}/children").read_text().split()):
                with suppress(OSError, IndexError):  # it has just ended
                    is_agent = "agent_client" in Path(f"/proc/{each}/cmdline").read_text()
                    kibibytes = Path(f"/proc/{each}/status").read_text().split("VmHWM:")[1]
                    peaks[each] = is_agent, int(kibibytes.split()[0]) * 1024 / 1e6
            time.sleep(0.002 * len(peaks))
        if launcher.returncode:
            raise RuntimeError(launcher.communicate()[1].decode())
    agents = [peak for is_agent, peak in peaks.values() if is_agent]
    return agents, [peak for is_agent, peak in peaks.values() if not is_agent]
