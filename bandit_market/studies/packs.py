"""A pack is cells that are played as one run, side by side in its lanes.

A step costs much the same with fifty lanes as with one, so a pack is far quicker than its cells
one after another. Each cell still gets the result that it would have had alone.
"""

import logging
import tempfile
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from bandit_market.launch.job import Job, launched_with
from bandit_market.launch.memory import check_memory
from bandit_market.launch.processes import Killed
from bandit_market.launch.run import playing
from bandit_market.studies.cells import Cell
from market_server.cli.terminal import Progress
from market_server.play import journal
from market_server.play.header import Header
from market_server.play.settings import Execution
from market_server.results.result import Result
from protocol.errors import InputError, RunError

log = logging.getLogger(__name__)

T = TypeVar("T")

# Past these, a lane gets no cheaper, while memory and what an interruption loses still grow.
MAX_LANES, MAX_AGENT_LANES, MAX_PAIR_LANES = 1_536, 16_000, 2_000_000


@dataclass(frozen=True, eq=False)
class Pack:
    cells: tuple[Cell, ...]
    execution: Execution
    journal: bool = False  # whether to keep it; only a single cell can

    def __str__(self) -> str:
        if len(self.cells) == 1:
            return str(self.cells[0])
        return f"{self.cells[0]} and {len(self.cells) - 1} more"

    def job(self, out: Path | None = None) -> Job:
        headers = [cell.header() for cell in self.cells]
        header = headers[0]
        if len(headers) > 1:
            trials = range(header.settings.trials)
            markets = tuple(alone.market_of(trial) for alone in headers for trial in trials)
            settings = replace(header.settings, trials=len(markets), lanes=len(markets))
            header = replace(header, settings=settings, markets=markets, runs=len(headers))
        return replace(self._job_of(header.within_frames()), out=out)

    def outline(self) -> Job:
        """A job of the pack's size, for weighing it. Its markets are not drawn."""
        first, runs = self.cells[0], len(self.cells)
        trials, lanes = runs * first.settings.trials, runs * first.settings.lanes
        settings = replace(first.settings, trials=trials, lanes=lanes)
        return self._job_of(Header(first.market, settings))

    def _job_of(self, header: Header) -> Job:
        """To replay a replaced agent would take as long as starting again, so none is replaced."""
        specs, timeout = self.cells[0].specs, len(self.cells) * self.execution.timeout
        return Job(
            header=launched_with(header, specs, self.execution.holds),
            specs=specs,
            execution=replace(self.execution, timeout=timeout, restarts=0),
        )


class PackFailed(RunError):
    """A run failed. `markets` are those of the cells that were played in it."""

    def __init__(self, message: str, markets: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.markets = markets


class PlayedPack(NamedTuple):
    results: list[Result]
    journal: bytes | None


Work = Callable[[Pack, Progress], T]  # what a pool of workers can do with a pack


def pack_cells(
    cells: Sequence[Cell], execution: Execution, workers: int, fits: Callable[[Pack], bool]
) -> list[Pack]:
    """As few packs as keep every worker busy and fit, of even sizes."""
    alike: dict[object, list[Cell]] = {}
    for cell in cells:
        alike.setdefault(_kind(cell), []).append(cell)
    groups = list(alike.values())
    counts = [-(-len(group) // _most(group[0], execution, fits)) for group in groups]
    while sum(counts) < min(workers, len(cells)):
        counts[max(range(len(groups)), key=lambda at: len(groups[at]) / counts[at])] += 1
    packs = []
    for group, count in zip(groups, counts, strict=True):
        for part in range(count):
            start, stop = len(group) * part // count, len(group) * (part + 1) // count
            packs.append(Pack(tuple(group[start:stop]), execution))
    return packs


def play_pack(pack: Pack, progress: Progress) -> PlayedPack:
    try:
        with tempfile.TemporaryDirectory(prefix="bandit-market-") as scratch:
            job = pack.job(Path(scratch) if pack.journal else None)
            check_memory(job)
            results = _play_to_the_end(job, pack.execution.restarts, progress)
            kept = Path(scratch, journal.FILE_NAME).read_bytes() if pack.journal else None
    except InputError as error:
        raise error.at(pack) from None
    except RunError as error:
        failed = PackFailed(f"{pack}: {error}", [cell.market_name for cell in pack.cells])
        failed.trial = error.trial
        raise failed from None
    return PlayedPack(results, kept)


def _play_to_the_end(job: Job, restarts: int, progress: Progress) -> list[Result]:
    try:
        with playing(job, progress) as played:
            return played.results
    except Killed:
        if not restarts:
            raise
        log.warning("an agent was killed by a signal; starting its run again")
    return _play_to_the_end(replace(job, resumed=True), restarts - 1, progress)


def _kind(cell: Cell) -> object:
    market = cell.market
    engine = market.means.shape, market.rewards, market.has_seats, market.arm_means is None
    return cell.specs, cell.settings, engine


def _most(cell: Cell, execution: Execution, fits: Callable[[Pack], bool]) -> int:
    """How many such cells fit into a pack. One whose user chose fewer lanes stays alone."""
    if cell.settings.batches > 1:
        return 1
    agents, arms = cell.market.means.shape
    lanes = min(MAX_LANES, MAX_AGENT_LANES // agents, MAX_PAIR_LANES // (agents * arms))

    def too_many(count: int) -> bool:
        return not fits(Pack((cell,) * count, execution))

    return 1 + bisect_left(range(2, lanes // cell.settings.trials + 1), True, key=too_many)
