"""Where packs are played: on this machine's cores, unless a Dask scheduler is given.

It reads its orders from standard input, and reports on standard output: shares of progress, and
last an error or a list that holds the answer.
"""

import logging
import math
import os
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from subprocess import TimeoutExpired
from typing import Protocol

from bandit_market.launch.children import (
    Children,
    can_start_children,
    delegate,
    parent_pipes,
    pausing,
    require_children,
    runs_with_room,
)
from bandit_market.launch.memory import memory_available, memory_needed
from bandit_market.launch.processes import EXIT_SECONDS_AFTER_FAILURE
from bandit_market.launch.run import Progress, check_machine
from bandit_market.studies.cells import Cell
from bandit_market.studies.packs import Pack, T, Work, pack_cells
from market_server.files.values import located
from market_server.markets.names import counted
from protocol.errors import InputError, RunError

log = logging.getLogger(__name__)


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
    from bandit_market.studies.cluster import Cluster, connect

    with connect(scheduler) as client:
        yield Cluster(client, in_process)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_WATCH_SECONDS = 0.2


@dataclass(frozen=True)
class Cores:
    count: int
    in_process: bool

    def pack(self, cells: Sequence[Cell]) -> list[Pack]:
        room = memory_available() or math.inf
        return pack_cells(cells, self._busy, lambda pack: self._weight(pack) <= room)

    def map(
        self, work: Work[T], packs: Sequence[Pack], progress: Progress
    ) -> Generator[tuple[Pack, T], None, None]:
        shares = dict.fromkeys(packs, 0.0)
        cells = sum(len(pack.cells) for pack in packs)
        abandoned = threading.Event()

        def attend(pack: Pack) -> tuple[Pack, T]:
            def report(share: float) -> None:
                if abandoned.is_set():
                    raise CancelledError  # on its way out, it ends the pack's processes
                shares[pack] = share

            if self.in_process and self.count > 1:
                answer = _in_a_child(work, pack, report)  # threads would share one core
            else:
                answer = work(pack, self.in_process, report)
            shares[pack] = 1.0
            return pack, answer

        with ExitStack() as stack:
            stack.enter_context(pausing())
            threads = ThreadPoolExecutor(self._with_room(packs))
            stack.callback(threads.shutdown, cancel_futures=True)
            stack.callback(abandoned.set)
            pending = {threads.submit(attend, pack) for pack in packs}
            while pending:
                done, pending = wait(pending, _WATCH_SECONDS, FIRST_COMPLETED)
                for future in sorted(done, key=lambda future: future.exception() is not None):
                    yield future.result()
                progress(sum(len(p.cells) * share for p, share in shares.items()) / cells)

    def at_once(self, packs: Sequence[Pack]) -> int:
        return self._busy if len(max(packs, key=self._weight).cells) > 1 else self.count

    def _with_room(self, packs: Sequence[Pack]) -> int:
        """As many as there are cores, memory and open files for. Refuse one that cannot fit."""
        if not packs:
            return 1
        heaviest = max(packs, key=self._weight)
        widest = max(packs, key=lambda pack: len(pack.cells[0].market.agents))
        for pack in heaviest, widest:
            with located(pack):
                check_machine(pack.outline(self.in_process))
        room = memory_available() or math.inf
        wanted = self.at_once(packs)
        count = max(1, int(min(wanted, room / self._weight(heaviest))))
        if count < min(wanted, len(packs)):
            log.warning("the memory is enough for only %s at once", counted(count, "run"))
        return count if self.in_process and self.count == 1 else runs_with_room(count)

    @property
    def _busy(self) -> int:
        """The packs that fill the cores. One's processes take about two, and more are no faster."""
        return self.count if self.in_process else -(-self.count // 2)

    def _weight(self, pack: Pack) -> int:
        return memory_needed(pack.outline(self.in_process))


def _in_a_child(work: Work[T], pack: Pack, progress: Progress) -> T:
    module, name = "bandit_market.studies.executors", f"{pack}: its process"
    with Children() as children, delegate(children, module, (work, pack), name) as (child, reports):
        share = 0.0
        while True:
            report = reports.recv() if reports.poll(_WATCH_SECONDS) else share
            if isinstance(report, Exception):
                raise report
            if isinstance(report, list):
                answer: T = report[0]
                return answer
            try:
                progress(share := report)
            except CancelledError:
                child.process.terminate()  # so that its policies can save
                with suppress(TimeoutExpired):
                    child.process.wait(EXIT_SECONDS_AFTER_FAILURE)
                raise


_STEP = 0.01


def main() -> None:
    orders, reports = parent_pipes()
    work, pack = orders.recv()
    reported = 0.0

    def report(share: float) -> None:
        nonlocal reported
        if share >= reported + _STEP:
            reports.send(reported := share)

    try:
        reports.send([work(pack, True, report)])
    except (InputError, RunError) as error:
        reports.send(error)


if __name__ == "__main__":
    main()
