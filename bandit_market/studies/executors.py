"""Where packs are played: on this machine's cores, unless a Dask scheduler is given."""

import logging
import math
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Protocol

from bandit_market.launch.children import (
    can_start_children,
    pausing,
    require_children,
    runs_with_room,
)
from bandit_market.launch.memory import memory_available, memory_needed, usable_cores
from bandit_market.launch.run import check_machine
from bandit_market.launch.worker import WATCH_SECONDS, call_in_a_child
from bandit_market.studies.options import StudyOptions
from bandit_market.studies.packs import Pack, T, Work
from market_server.cli.terminal import Progress
from market_server.files.values import located
from market_server.markets.names import counted
from protocol.errors import InputError

log = logging.getLogger(__name__)


class Executor(Protocol):
    @property
    def packs_wanted(self) -> int:
        """How many packs keep it busy."""

    def fits(self, pack: Pack) -> bool:
        """Whether it has the memory for this pack."""

    def at_once(self, packs: Sequence[Pack]) -> int:
        """How many of these it plays at a time, if the memory allows."""

    def map(
        self, work: Work[T], packs: Sequence[Pack], progress: Progress
    ) -> Generator[tuple[Pack, T], None, None]:
        """Each pack with its answer, as it ends. Closing this abandons the others."""


@contextmanager
def open_executor(options: StudyOptions) -> Iterator[Executor]:
    """A Dask scheduler's workers, or else some of this machine's cores: by default all."""
    in_process = options.execution.in_process
    if options.scheduler is None:
        if not in_process:
            require_children()
        count = (options.jobs or usable_cores()) if can_start_children() else 1
        yield Cores(count, in_process, memory_available() or math.inf)
        return
    if not find_spec("distributed"):
        raise InputError(
            "--scheduler needs Dask: pip install 'bandit-market[dask]'", options=["scheduler"]
        )
    from bandit_market.studies.cluster import Cluster, connect

    with connect(options.scheduler) as client:
        yield Cluster(client)


@dataclass(frozen=True)
class Cores:
    count: int
    in_process: bool
    memory: float  # free, in bytes

    @property
    def packs_wanted(self) -> int:
        """The real processes of one pack take about two cores, and more packs are no faster."""
        return self.count if self.in_process else -(-self.count // 2)

    def fits(self, pack: Pack) -> bool:
        return _weight(pack) <= self.memory

    def at_once(self, packs: Sequence[Pack]) -> int:
        return self.packs_wanted if len(max(packs, key=_weight).cells) > 1 else self.count

    def map(
        self, work: Work[T], packs: Sequence[Pack], progress: Progress
    ) -> Generator[tuple[Pack, T], None, None]:
        if not packs:
            return
        shares = dict.fromkeys(packs, 0.0)
        cells = sum(pack.size for pack in packs)

        def done_in_all() -> float:
            return sum(pack.size * share for pack, share in shares.items()) / cells

        count = self._with_room(packs)
        if self.in_process and min(self.count, len(packs)) == 1:
            for pack in packs:  # in this very thread, where Ctrl-C and a debugger work

                def report(share: float, pack: Pack = pack) -> None:
                    shares[pack] = share
                    progress(done_in_all())

                yield pack, work(pack, report)
                report(1.0)
            return
        abandoned = threading.Event()

        def attend(pack: Pack) -> tuple[Pack, T]:
            def report(share: float) -> None:
                if abandoned.is_set():
                    raise CancelledError  # on its way out, it ends the pack's processes
                shares[pack] = share

            if self.in_process:  # threads would share one core
                answer = call_in_a_child(work, pack, report, f"{pack}: its process")
            else:
                answer = work(pack, report)
            shares[pack] = 1.0
            return pack, answer

        with ExitStack() as stack:
            stack.enter_context(pausing())
            threads = ThreadPoolExecutor(count)
            stack.callback(threads.shutdown, cancel_futures=True)
            stack.callback(abandoned.set)
            pending = {threads.submit(attend, pack) for pack in packs}
            while pending:
                done, pending = wait(pending, WATCH_SECONDS, FIRST_COMPLETED)
                for future in sorted(done, key=lambda future: future.exception() is not None):
                    yield future.result()
                progress(done_in_all())

    def _with_room(self, packs: Sequence[Pack]) -> int:
        """As many as there are cores, memory and open files for. Refuse one that cannot fit."""
        heaviest = max(packs, key=_weight)
        widest = max(packs, key=lambda pack: len(pack.cells[0].specs))
        for pack in heaviest, widest:
            with located(pack):
                check_machine(pack.outline())
        wanted = self.at_once(packs)
        count = max(1, int(min(wanted, self.memory / _weight(heaviest))))
        if count < min(wanted, len(packs)):
            log.warning("the memory is enough for only %s at once", counted(count, "run"))
        if self.in_process:
            return count if self.count == 1 else runs_with_room(count, 1)
        return runs_with_room(count, len(widest.cells[0].specs) + 1)


def _weight(pack: Pack) -> int:
    return memory_needed(pack.outline())
