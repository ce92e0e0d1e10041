"""A pack is cells that are played as one run, side by side in its lanes.

A step costs much the same with fifty lanes as with one, so a pack is far quicker than its cells
one after another. Each cell still gets the result that it would have had alone.
"""

import logging
import tempfile
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from agent_client.runtime.loader import Spec
from bandit_market.launch import run as start
from bandit_market.launch.job import Job, header_for
from bandit_market.launch.memory import check_memory
from bandit_market.launch.policy_spec import PolicySpec
from bandit_market.launch.processes import Killed
from bandit_market.launch.run import Progress
from bandit_market.studies.cells import Cell, Contender
from market_server.markets.market import Market
from market_server.play import journal
from market_server.play.header import Header
from market_server.play.settings import RESTARTS, TIMEOUT_SECONDS, Execution
from market_server.results.result import Result
from protocol.errors import InputError, RunError

log = logging.getLogger(__name__)

T = TypeVar("T")

# Past these, a lane gets no cheaper, while memory and what an interruption loses still grow.
MAX_LANES, MAX_AGENT_LANES, MAX_PAIR_LANES = 1_536, 16_000, 2_000_000


@dataclass(frozen=True, eq=False)
class Pack:
    cells: tuple[Cell, ...]
    journal: bool = False  # whether to keep it; only a single cell can

    def __str__(self) -> str:
        more = len(self.cells) - 1
        return f"{self.cells[0]}{f' and {more} more' * bool(more)}"

    def job(self, spec: PolicySpec, in_process: bool, out: Path | None = None) -> Job:
        first, runs = self.cells[0], len(self.cells)
        specs, settings = (spec,) * len(first.market.agents), first.settings
        markets: list[Market] = []
        if runs > 1:
            for alone in (Header(cell.market, cell.settings) for cell in self.cells):
                markets += map(alone.market_of, range(settings.trials))
            settings = replace(settings, trials=len(markets), lanes=len(markets))
        header = header_for(specs, first.market, settings, markets=tuple(markets), runs=runs)
        execution = Execution(in_process=in_process, timeout=runs * TIMEOUT_SECONDS, restarts=0)
        return Job(header=header, specs=specs, execution=execution, out=out)

    def outline(self, in_process: bool = False) -> Job:
        """A job of the pack's size, for weighing it. Its markets are not drawn."""
        first, runs = self.cells[0], len(self.cells)
        trials, lanes = runs * first.settings.trials, runs * first.settings.lanes
        settings = replace(first.settings, trials=trials, lanes=lanes, fresh_markets=False)
        return Pack((replace(first, settings=settings),)).job(first.contender.spec, in_process)


class PackFailed(RunError):
    """A run failed. `markets` are those of the cells that were played in it."""

    def __init__(self, message: str, markets: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.markets = markets


class Played(NamedTuple):
    results: list[Result]
    journal: bytes | None


# What a pool of workers can do with a pack. Its second argument is `in_process`.
Work = Callable[[Pack, bool, Progress], T]


def pack_cells(cells: Sequence[Cell], workers: int, fits: Callable[[Pack], bool]) -> list[Pack]:
    """As few packs as keep every worker busy and fit, of even sizes."""
    alike: dict[object, list[Cell]] = {}
    for cell in cells:
        alike.setdefault(_kind(cell), []).append(cell)
    groups = list(alike.values())
    counts = [-(-len(group) // _most(group[0], fits)) for group in groups]
    while sum(counts) < min(workers, len(cells)):
        counts[max(range(len(groups)), key=lambda at: len(groups[at]) / counts[at])] += 1
    return [
        Pack(tuple(group[len(group) * part // count : len(group) * (part + 1) // count]))
        for group, count in zip(groups, counts, strict=True)
        for part in range(count)
    ]


def play(pack: Pack, in_process: bool, progress: Progress) -> Played:
    try:
        with tempfile.TemporaryDirectory(prefix="bandit-market-") as scratch:
            spec = _here(pack.cells[0].contender, Path(scratch))
            job = pack.job(spec, in_process, Path(scratch) if pack.journal else None)
            check_memory(job)
            results = _play_to_the_end(job, progress)
            kept = Path(scratch, journal.FILE_NAME).read_bytes() if pack.journal else None
    except InputError as error:
        raise InputError(f"{pack}: {error}") from None
    except RunError as error:
        raise PackFailed(f"{pack}: {error}", [cell.market_name for cell in pack.cells]) from None
    return Played(results, kept)


def _play_to_the_end(job: Job, progress: Progress) -> list[Result]:
    """To replay a replaced agent would take as long as starting again, and would need a journal."""
    for _ in range(RESTARTS):
        try:
            return start.play(job, progress)
        except Killed as error:
            log.warning("%s; starting its run again", str(error).partition(";")[0])
            job = replace(job, resumed=True)
    return start.play(job, progress)


def _kind(cell: Cell) -> object:
    market = cell.market
    engine = market.means.shape, market.rewards, market.has_seats, market.arm_means is None
    return cell.contender, cell.settings, engine


def _most(cell: Cell, fits: Callable[[Pack], bool]) -> int:
    """How many such cells fit into a pack. One whose user chose fewer lanes stays alone."""
    agents, arms = cell.market.means.shape
    lanes = min(MAX_LANES, MAX_AGENT_LANES // agents, MAX_PAIR_LANES // (agents * arms))
    most = max(1, lanes // cell.settings.trials) if cell.settings.batches == 1 else 1
    return 1 + bisect_left(range(2, most + 1), True, key=lambda n: not fits(Pack((cell,) * n)))


def _here(contender: Contender, scratch: Path) -> PolicySpec:
    """The policy, from a copy of its file where this machine lacks it or it has been edited."""
    spec, source = contender.spec, contender.source
    if source is None or not (parsed := Spec.parse(spec.address)).file:
        return spec
    with suppress(OSError):
        if parsed.file.read_bytes() == source:
            return spec
    (copy := scratch / parsed.file.name).write_bytes(source)
    return replace(spec, address=replace(parsed, file=copy).anchored())
