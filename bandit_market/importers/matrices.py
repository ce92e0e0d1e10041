"""Two tables of scores, each with agents as rows and arms as columns."""

import logging
from array import array
from dataclasses import dataclass
from itertools import chain, islice
from statistics import multimode

import numpy as np
from numpy.typing import NDArray

from bandit_market.importers.scores import Imported, import_scores
from market_server.files.entries import name_from_cell
from market_server.files.limits import MAX_VALUES
from market_server.files.tables import Row, Table, read_table
from market_server.files.text import FilePath
from market_server.files.values import located
from market_server.markets.chance import stream
from market_server.markets.names import distinct_names, quote
from market_server.markets.preferences import Roster
from market_server.markets.rewards import Rewards
from protocol.errors import InputError

log = logging.getLogger(__name__)

_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
_LAYOUT = "the first row must name the arms, and the first column the agents"


@dataclass(frozen=True)
class _Matrix:
    agents: tuple[str, ...]
    arms: tuple[str, ...]
    scores: NDArray[np.float64]  # (agents, arms); NaN where blank


def import_matrices(
    agent_scores: FilePath,
    arm_scores: FilePath,
    *,
    agents: int | None = None,
    arms: int | None = None,
    seed: int = 0,
    min_gap: float | None = None,
    rewards: Rewards | None = None,
    encoding: str | None = None,
    agent_sheet: str | None = None,
    arm_sheet: str | None = None,
) -> Imported:
    """Make a market of two CSV, TSV or xlsx files, whose rows and columns are matched by name.

    `agents` and `arms` take a sample of that size by the seed. See `import_scores`.
    """
    given = _read(agent_scores, encoding, agent_sheet)
    received = _read(arm_scores, encoding, arm_sheet)
    with located(f"{arm_scores} does not match {agent_scores}"):
        if set(received.agents) == set(given.arms) != set(given.agents):
            raise InputError("its rows are the arms; both files need agents as rows")
        aligned = received.scores[
            np.ix_(
                _align("agent", given.agents, received.agents),
                _align("arm", given.arms, received.arms),
            )
        ]
    scored = ~(np.isnan(given.scores) & np.isnan(aligned)).all(axis=1)
    for row in np.flatnonzero(~scored):
        log.warning("Skipped %s, which has no score in either file.", quote(given.agents[row]))
    rows = np.flatnonzero(scored)[_sample("agents", int(scored.sum()), agents, seed)]
    columns = _sample("arms", len(given.arms), arms, seed)
    with located(f"{agent_scores} and {arm_scores}"):
        return import_scores(
            given.scores[np.ix_(rows, columns)],
            aligned[np.ix_(rows, columns)],
            agents=[given.agents[row] for row in rows],
            arms=[given.arms[column] for column in columns],
            seed=seed,
            min_gap=min_gap,
            rewards=rewards,
        )


def _read(path: FilePath, encoding: str | None, sheet: str | None) -> _Matrix:
    with located(path):
        table = read_table(path, _find_header, encoding=encoding, sheet=sheet)
        if table is None:
            raise InputError(f"found no table of scores; {_LAYOUT}")
        table = _without_margin(table)
        arms = _arms(table)
        agents: dict[str, int] = {}
        scores = array("d")
        for row, (first, *cells) in table.rows():
            with located(f"row {row}"):
                agent = name_from_cell(first)
                if agents.setdefault(agent, row) != row:
                    raise InputError(f"agent {quote(agent)} repeats row {agents[agent]}")
                if len(scores) + len(cells) > MAX_VALUES:
                    raise InputError(f"the table is larger than the limit of {MAX_VALUES:,} cells")
            try:
                for cell in cells:
                    scores.append(table.numbers.read(cell, row))
            except InputError as error:
                arm = arms[len(scores) % len(arms)]
                raise InputError(f"row {row}, column {quote(arm)}: {error}") from None
        if not agents:
            raise InputError(f"there are no rows below the header in row {table.header[0]}")
        for side, last in ("row", next(reversed(agents))), ("column", arms[-1]):
            if last.casefold().rstrip(":") in _SUMMARIES:
                raise InputError(
                    f"the last {side}, {quote(last)}, looks like a summary; delete or rename it"
                )
    if table.header[0] > 1:
        log.warning("%s: took the arms' names from row %d.", path, table.header[0])
    return _Matrix(tuple(agents), arms, np.array(scores).reshape(len(agents), len(arms)))


def _find_header(top: list[Row]) -> Row | None:
    """The first row that is as wide as most are. Titles are narrower."""
    width = max(multimode(len(cells) for _, cells in top), default=0)
    # A header that lacks its corner cell is to be found and refused, not skipped as a title.
    least = width - 1 if width > 3 else width
    return next(row for row in top if len(row[1]) >= least) if width > 1 else None


def _without_margin(table: Table) -> Table:
    """Drop the empty columns to the left of the agents' names."""
    top = [table.header, *islice(table.body, 1)]
    margin = min(next(at for at, cell in enumerate(cells) if cell) for _, cells in top)

    def trim(row: Row) -> Row:
        if any(row[1][:margin]):
            raise InputError(f"row {row[0]} begins further left than those above it")
        return row[0], row[1][margin:]

    return Table(trim(table.header), map(trim, chain(top[1:], table.body)), table.numbers)


def _arms(table: Table) -> tuple[str, ...]:
    row, (corner, *cells) = table.header
    with located(f"row {row}"):
        if corner.lstrip("-").replace(".", "").replace(",", "").isdecimal():
            raise InputError(f"the header begins with the number {corner}; {_LAYOUT}")
        return distinct_names(map(name_from_cell, cells), "arm")


def _align(side: str, wanted: tuple[str, ...], found: tuple[str, ...]) -> list[int]:
    positions = Roster(side, found).positions(wanted)
    if len(found) > len(wanted):
        extra = found[min(set(range(len(found))) - set(positions))]
        raise InputError(f"only it has the {side} {quote(extra)}")
    return positions


def _sample(side: str, total: int, size: int | None, seed: int) -> NDArray[np.intp]:
    """Positions in the file's order. A larger sample holds every smaller one of the same seed."""
    if size is not None and not 1 <= size <= total:
        raise InputError(f"cannot take {size} {side} from the {total:,} in the files")
    return np.sort(stream(seed, f"sample of {side}").permutation(total)[:size])
