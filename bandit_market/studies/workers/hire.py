"""Where packs are played."""

import os
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Protocol

from bandit_market.launch.children import can_start_children, require_children
from bandit_market.launch.start import Progress
from bandit_market.studies.cells import Cell
from bandit_market.studies.packs import Pack, T, Work
from bandit_market.studies.workers.cores import Cores
from protocol.errors import InputError


class Workers(Protocol):
    def at_once(self, packs: Sequence[Pack]) -> int:
        """How many of these they play at a time, if the memory allows."""

    def pack(self, cells: Sequence[Cell]) -> list[Pack]:
        """In packs that suit these workers."""

    def map(
        self, work: Work[T], packs: Sequence[Pack], progress: Progress
    ) -> Generator[tuple[Pack, T], None, None]:
        """Each pack with its answer, as it ends. Closing this abandons the others."""


@contextmanager
def hire(jobs: int | None, scheduler: str | None, in_process: bool) -> Iterator[Workers]:
    """A Dask scheduler's workers, or else `jobs` of this machine's cores: by default all."""
    if scheduler is None:
        if jobs is not None and (type(jobs) is not int or jobs < 1):
            raise InputError(f"jobs must be a whole number from 1, not {jobs!r}")
        if not in_process:
            require_children()
        yield Cores((jobs or _usable_cores()) if can_start_children() else 1, in_process)
        return
    if jobs is not None:
        raise InputError("--jobs is for local cores: a scheduler uses every worker's threads")
    if not find_spec("distributed"):
        raise InputError("--scheduler needs Dask: pip install 'bandit-market[dask]'")
    from bandit_market.studies.workers.cluster import Cluster, connect

    with connect(scheduler) as client:
        yield Cluster(client, in_process)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
