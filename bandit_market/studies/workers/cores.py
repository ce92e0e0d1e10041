"""Packs on this machine's cores. A thread only watches each one: processes do the work."""

import threading
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, ThreadPoolExecutor, wait
from dataclasses import dataclass

from bandit_market.launch.children import Children, delegate
from bandit_market.launch.start import Progress
from bandit_market.studies.packs import Pack, T, Work

_WATCH_SECONDS = 0.2


@dataclass(frozen=True)
class Cores:
    count: int
    in_process: bool

    @property
    def packs(self) -> int:
        """A run's processes fill about two cores, and each further run adds its own messages."""
        return self.count if self.in_process else -(-self.count // 2)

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

        threads = ThreadPoolExecutor(self.count)
        try:
            pending = {threads.submit(attend, pack) for pack in packs}
            while pending:
                done, pending = wait(pending, _WATCH_SECONDS, FIRST_COMPLETED)
                for future in sorted(done, key=lambda future: future.exception() is not None):
                    yield future.result()
                progress(sum(len(p.cells) * share for p, share in shares.items()) / cells)
        finally:
            abandoned.set()
            threads.shutdown(cancel_futures=True)


def _in_a_child(work: Work[T], pack: Pack, progress: Progress) -> T:
    module, name = "bandit_market.studies.workers.pack_process", f"{pack}: its process"
    with Children() as children, delegate(children, module, (work, pack), name) as (_, reports):
        share = 0.0
        while True:
            report = reports.recv() if reports.poll(_WATCH_SECONDS) else share
            if isinstance(report, Exception):
                raise report
            if isinstance(report, list):
                answer: T = report[0]
                return answer
            progress(share := report)
