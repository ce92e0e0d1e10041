"""A pack is cells that are played as one run, side by side in its lanes.

A step costs much the same with fifty lanes as with one, so a pack is far quicker than its cells
one after another. Each cell still gets the result that it would have had alone. Where there are
more cores than cells, a pack may also be a part of one cell's trials.
"""

import logging
import tempfile
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from bandit_market.launch.job import Job, Played, launched_with
from bandit_market.launch.memory import check_memory
from bandit_market.launch.processes import Killed
from bandit_market.launch.run import playing
from bandit_market.studies.cells import Cell
from market_server.cli.terminal import Progress
from market_server.play import journal
from market_server.play.header import Header
from market_server.play.settings import Execution
from market_server.results.result import Result
from market_server.results.scoring import Scores
from protocol.errors import InputError, RunError

log = logging.getLogger(__name__)

T = TypeVar("T")

# Past these, a lane gets no cheaper, while memory and what an interruption loses still grow.
MAX_LANES, MAX_AGENT_LANES, MAX_PAIR_LANES = 1_536, 16_000, 2_000_000
# About a second of play, in rounds × trials × agents. A smaller part is not worth a new process.
SMALLEST_PART, SMALLEST_PART_ON_LANES = 300_000, 12_000_000


@dataclass(frozen=True, eq=False)
class Pack:
    cells: tuple[Cell, ...]
    execution: Execution
    journal: bool = False  # whether to keep it; only a single cell can
    part: range | None = None  # its trials, if it is a part of a single cell

    def __str__(self) -> str:
        if len(self.cells) == 1:
            return str(self.cells[0])
        return f"{self.cells[0]} and {len(self.cells) - 1} more"

    @property
    def size(self) -> float:
        """In cells."""
        if self.part:
            return len(self.part) / self.cells[0].settings.trials
        return len(self.cells)

    def job(self, out: Path | None = None) -> Job:
        headers = [cell.header() for cell in self.cells]
        header = headers[0]
        if self.part:
            return replace(self._job_of(header.part(self.part)), is_part=True)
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
        if self.part:
            trials, lanes = len(self.part), min(lanes, len(self.part))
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
    played: Played
    journal: bytes | None = None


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
    wanted = workers
    if len(groups) == 1:  # the packs take equally long, so an odd one would leave workers idle
        wanted = workers * -(-counts[0] // workers)
    while sum(counts) < min(wanted, len(cells)):
        counts[max(range(len(groups)), key=lambda at: len(groups[at]) / counts[at])] += 1
    packs = []
    for group, count in zip(groups, counts, strict=True):
        for part in range(count):
            start, stop = len(group) * part // count, len(group) * (part + 1) // count
            packs.append(Pack(tuple(group[start:stop]), execution))
    return packs


def split_large(packs: list[Pack], workers: int) -> list[Pack]:
    """Give the workers that would be idle a part of the trials of a large cell."""
    if not packs or len(packs) >= workers:
        return packs
    split = []
    for pack in packs:
        [cell, *others] = pack.cells
        trials, agents = cell.settings.trials, len(cell.market.agents)
        on_lanes = all(spec.traits and spec.traits.lanes for spec in cell.specs)
        smallest = SMALLEST_PART_ON_LANES if on_lanes else SMALLEST_PART
        count = min(
            workers // len(packs), trials, cell.settings.rounds * trials * agents // smallest
        )
        if others or count < 2:
            split.append(pack)
            continue
        for part in range(count):
            own = range(trials * part // count, trials * (part + 1) // count)
            split.append(replace(pack, part=own))
    return split


def whole_cells(
    finished: Iterable[tuple[Pack, PlayedPack]],
) -> Iterator[tuple[Cell, Result, bytes | None]]:
    """Each cell with its result and its journal, as soon as all its trials are played."""
    waiting: dict[Cell, dict[range, Played]] = {}
    for pack, (played, moves) in finished:
        if pack.part is None:
            for cell, result in zip(pack.cells, played.results, strict=True):
                yield cell, result, moves
            played.results.clear()  # or their trials' curves would stay while the next pack plays
            continue
        [cell] = pack.cells
        parts = waiting.setdefault(cell, {})
        parts[pack.part] = played
        if sum(map(len, parts)) == cell.settings.trials:
            in_order = [parts.pop(part) for part in sorted(parts, key=lambda part: part.start)]
            yield cell, _joined(replace(pack, part=None), in_order), None


def _joined(whole: Pack, parts: list[Played]) -> Result:
    """Each part has had its own replay, and all must have agreed."""
    scores = Scores.joined([part.scores for part in parts if part.scores])
    [result] = scores.results(whole.job().header)
    notices = [*result.notices, *(notice for part in parts for notice in part.notices)]
    verdicts = [part.results[0] for part in parts]
    worst = min(verdicts, key=lambda verdict: (False, None, True).index(verdict.replayed))
    return replace(
        result,
        notices=tuple(dict.fromkeys(notices)),
        replayed=worst.replayed,
        replay_difference=worst.replay_difference,
    )


def play_pack(pack: Pack, progress: Progress) -> PlayedPack:
    try:
        with tempfile.TemporaryDirectory(prefix="bandit-market-") as scratch:
            job = pack.job(Path(scratch) if pack.journal else None)
            check_memory(job)
            played = _play_to_the_end(job, pack.execution.restarts, progress)
            kept = Path(scratch, journal.FILE_NAME).read_bytes() if pack.journal else None
    except InputError as error:
        raise error.at(pack) from None
    except RunError as error:
        failed = PackFailed(f"{pack}: {error}", [cell.market_name for cell in pack.cells])
        failed.trial = error.trial
        raise failed from None
    return PlayedPack(played, kept)


def _play_to_the_end(job: Job, restarts: int, progress: Progress) -> Played:
    try:
        with playing(job, progress) as played:
            return played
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
