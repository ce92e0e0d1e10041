"""Packs on a Dask cluster. Dask gives the pack of a worker that dies to another."""

import logging
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import distributed

from bandit_market.studies.packs import Pack, T, Work
from market_server.cli.terminal import Progress
from protocol.errors import InputError, RunError

log = logging.getLogger(__name__)

CONNECT_SECONDS = 10
FEWEST_PACKS = 16  # where no worker has come yet
_dask: Any = distributed  # most of it has no types


def connect(address: str) -> Any:
    try:
        return _dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{address!r} is not a scheduler's address: {error}") from None
    except OSError:
        raise RunError(f"no Dask scheduler answered at {address}") from None


@dataclass(frozen=True)
class Cluster:
    client: Any

    @property
    def packs_wanted(self) -> int:
        """More than there are threads, since workers from a batch queue arrive one by one."""
        return 2 * self._threads or FEWEST_PACKS

    @property
    def _threads(self) -> int:
        return sum(self.client.nthreads().values())

    def fits(self, pack: Pack) -> bool:
        return True  # each worker checks its own memory

    def at_once(self, packs: Sequence[Pack]) -> int:
        return max(1, self._threads)

    def map(
        self, work: Work[T], packs: Sequence[Pack], progress: Progress
    ) -> Generator[tuple[Pack, T], None, None]:
        if not self.client.nthreads():
            log.warning("the scheduler has no workers yet; waiting for one")
        pending = {self.client.submit(_attend, work, pack, pure=False): pack for pack in packs}
        try:
            for done, future in enumerate(_dask.as_completed(pending, loop=self.client.loop), 1):
                pack = pending.pop(future)
                yield pack, _answer(pack, future)
                future.release()  # or Dask would play it again if its worker died
                progress(done / len(packs))
        finally:
            for future in pending:
                future.release()


def _answer(pack: Pack, future: Any) -> Any:
    try:
        return future.result()
    except _dask.KilledWorker:
        raise RunError(f"{pack}: every worker that tried it died") from None
    except (InputError, RunError):
        raise
    except CancelledError:
        raise RunError(f"{pack}: the scheduler cancelled it, or is gone") from None
    except Exception as error:
        hint = "the scheduler and every worker need this version of bandit-market"
        raise RunError(f"{pack}: the cluster failed with {error!r:.200}; {hint}") from error


def _attend(work: Work[T], pack: Pack) -> T:
    """On a worker. Dask cannot stop a thread, so this looks whether it is still wanted."""
    worker = _dask.get_worker()
    key = worker.get_current_task()

    def report(share: float) -> None:
        task = worker.state.tasks.get(key)
        if task is None or task.state == "cancelled":
            raise CancelledError

    return work(pack, report)
