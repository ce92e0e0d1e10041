"""This machine's cores and memory, and whether a run fits in them."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bandit_market.launch.job import Job
from market_server.play.ledger import CHECKPOINTS
from protocol.errors import InputError

AGENT_BYTES, SERVER_BYTES = 20 * 2**20, 30 * 2**20  # a process, less what it shares with others
_LANE_BYTES, _LANE_ARM_BYTES = 1_000, 40  # of an agent: a random generator, and a few estimates
_COUNT_BYTES = 16  # of the server, for each lane, agent and arm
_CHECKPOINT_BYTES = 48  # of the server, for each trial and agent
# The limit, the use, and the key of the file cache within it: for cgroups 2, and 1.
_CGROUPS = {
    "": ("memory.max", "memory.current", "(?:in)?active_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_(?:in)?active_file"),
}


def memory_needed(job: Job) -> int:
    """In bytes, with a frugal policy."""
    processes = 0 if job.execution.in_process else SERVER_BYTES + len(job.specs) * AGENT_BYTES
    return processes + _of_lanes(job) + _of_curves(job)


def memory_available(root: Path = Path("/")) -> int | None:
    """In bytes, within the limits of a container or a batch job. None if the system won't say."""
    return min([*_of_the_machine(root), *_of_the_cgroups(root)], default=None)


def memory_of_this_process() -> int | None:
    """The most that it may still take, in bytes. `ulimit -v` holds for each process alone."""
    limits = [memory_available()]
    with suppress(ImportError, OSError):
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            limits.append(limit - 1024 * _sum_of("VmSize:", Path("/proc/self/status")))
    return min((limit for limit in limits if limit is not None), default=None)


def usable_cores(root: Path = Path("/")) -> int:
    """Those that this process may run on, within the quota of a container or a batch job."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    counts = [cores or 1]
    for controller, folder in _cgroup_folders(root):
        with suppress(OSError, ValueError):  # not mounted here, or "max"
            if controller:
                files = folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"
                quota, period = (int(file.read_text()) for file in files)
            else:
                quota, period = map(int, (folder / "cpu.max").read_text().split())
            if quota > 0:
                counts.append(math.ceil(quota / period))
    return min(counts)


def check_memory(job: Job) -> None:
    available = memory_of_this_process() if job.execution.in_process else memory_available()
    needed = memory_needed(job)
    if available is None or needed <= available:
        return
    lanes, curves = _of_lanes(job), _of_curves(job)
    ways = {}  # by the option that each names
    if needed - lanes < available and job.header.settings.lanes > 1:
        ways["lanes"] = "fewer --lanes"
    elif needed - lanes - curves < available:
        ways["trials"] = "fewer --trials"
    if not job.execution.in_process:
        ways["in_process"] = "--in-process"
    advice = [*ways.values(), "separate machines for the agents (see market-server --help)"]
    raise InputError(
        f"{len(job.specs):,} agents on {job.header.settings.lanes:,} lanes need about"
        f" {needed >> 20:,} MB of memory, and {available >> 20:,} MB is free: use"
        f" {', or '.join(advice)}",
        options=list(ways),
    )


def _of_lanes(job: Job) -> int:
    each = _LANE_BYTES + len(job.header.market.arms) * (_LANE_ARM_BYTES + _COUNT_BYTES)
    return len(job.specs) * job.header.settings.lanes * each


def _of_curves(job: Job) -> int:
    settings = job.header.settings
    return len(job.specs) * settings.trials * min(settings.rounds, CHECKPOINTS) * _CHECKPOINT_BYTES


def _of_the_machine(root: Path) -> Iterator[int]:
    with suppress(OSError, ValueError):
        meminfo = root / "proc/meminfo"
        if "MemAvailable:" in meminfo.read_text():  # old kernels and some sandboxes do not say
            yield 1024 * _sum_of("(?:MemAvailable|SwapFree):", meminfo)
            return
    with suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _of_the_cgroups(root: Path) -> Iterator[int]:
    for controller, folder in _cgroup_folders(root):
        if controller not in _CGROUPS:
            continue
        limit, used, cache = _CGROUPS[controller]
        with suppress(OSError, ValueError):  # not mounted here, or "max"
            free = int((folder / limit).read_text()) - int((folder / used).read_text())
            yield max(0, free + _sum_of(cache, folder / "memory.stat"))


def _cgroup_folders(root: Path) -> Iterator[tuple[str, Path]]:
    """A limit may be set on this process's group, or on any that holds it."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controller, path = line.split(":", 2)
            own = Path(path.lstrip("/"))
            for group in (own, *own.parents):
                yield controller, root / "sys/fs/cgroup" / controller / group


def _sum_of(key: str, file: Path) -> int:
    return sum(map(int, re.findall(rf"^{key}\s+(\d+)", file.read_text(), re.MULTILINE)))
