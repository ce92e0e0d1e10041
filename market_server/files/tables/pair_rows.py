"""Tables with one row for each pair of an agent and an arm."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np
from numpy.typing import NDArray

from market_server.files.entries import name_from_cell
from market_server.files.tables.headings import is_seats
from market_server.files.tables.reading import Row, Table
from market_server.files.values import keyword, located
from market_server.markets.names import folded, quote
from protocol.errors import InputError
from protocol.limits import MAX_AGENTS, MAX_ARMS

log = logging.getLogger(__name__)

_BLOCK = 256  # rows read at once; with many more, the garbage collector costs what they save


@dataclass(frozen=True)
class Pairs:
    """Agents and arms in the order of their first rows, and the numbers given for each pair."""

    agents: tuple[str, ...]
    arms: tuple[str, ...]
    rows: NDArray[np.int64]  # (agents, arms): where the pair stands in the file, or 0
    values: NDArray[np.float64]  # (columns, agents, arms): NaN where blank or absent

    def label(self, agent: int, arm: int) -> str:
        return f"agent {quote(self.agents[agent])} and arm {quote(self.arms[arm])}"

    def seats(self) -> NDArray[np.float64]:
        """(arms,): the last column, where an arm's rows agree or are blank. All blank is 1."""
        given = self.values[-1]
        most = np.fmax.reduce(given)
        for agent, arm in np.argwhere(given < most)[:1]:
            raise InputError(
                f"rows {self.rows[agent, arm]} and {self.rows[np.nanargmax(given[:, arm]), arm]} "
                f"give arm {quote(self.arms[arm])} the capacities {given[agent, arm]:g} and "
                f"{most[arm]:g}"
            )
        return np.where(np.isnan(most), 1, most)


def seats_columns(table: Table) -> list[str]:
    """The column of capacities, if there is one."""
    found = [name for name in table.header[1] if is_seats(name)][:1]
    if found and keyword(found[0]) != "capacity":
        log.warning("Took the arms' seats from the column %s; rename it if wrong.", quote(found[0]))
    return found


def read_pairs(
    table: Table, rows: Iterable[Row], agent: str, arm: str, columns: Sequence[str]
) -> Pairs:
    """Gather the numbers in `columns` from these rows of the table. A repeated pair is refused."""
    agents, arms = _Side("agents", MAX_AGENTS), _Side("arms", MAX_ARMS)
    ats = [table.column(name) for name in (agent, arm, *columns)]
    places, numbers, rest = [], [], iter(rows)
    while block := list(islice(rest, _BLOCK)):
        numbered, cells = zip(*block, strict=True)
        given = list(zip(*cells, strict=True))
        try:
            who = [*map(agents.__getitem__, given[ats[0]])]
            places.append(np.array([numbered, who, [*map(arms.__getitem__, given[ats[1]])]]))
            numbers.append([table.numbers.read_all(given[at], numbered) for at in ats[2:]])
        except InputError:
            _locate(table, block, ats, agents, arms)
            raise
    if not places:
        raise InputError(f"there are no rows below the header in row {table.header[0]}")
    table.numbers.check()

    row_of, agent_of, arm_of = np.hstack(places)
    shape = len(agents.names), len(arms.names)
    pairs = Pairs(
        tuple(agents.names),
        tuple(arms.names),
        np.full(shape, row_of[-1] + 1),
        np.full((len(columns), *shape), np.nan),
    )
    np.minimum.at(pairs.rows, (agent_of, arm_of), row_of)
    pairs.rows[pairs.rows > row_of[-1]] = 0
    pairs.values[:, agent_of, arm_of] = np.hstack(numbers)
    first = pairs.rows[agent_of, arm_of]
    for again in np.flatnonzero(first != row_of)[:1]:
        label = pairs.label(agent_of[again], arm_of[again])
        raise InputError(f"row {row_of[again]}: the pair of {label} repeats row {first[again]}")
    return pairs


class _Side(dict[str, int]):
    """Cell → the position of the name in it. Each spelling is cleaned only once."""

    def __init__(self, side: str, limit: int) -> None:
        self.names: dict[str, int] = {}
        self._folded: dict[str, str] = {}
        self._side, self._limit = side, limit

    def __missing__(self, cell: str) -> int:
        name = name_from_cell(cell)
        if name not in self.names and len(self.names) == self._limit:
            raise InputError(f"there are more {self._side} than the limit of {self._limit:,}")
        self[cell] = self.names.setdefault(name, len(self.names))
        if (twin := self._folded.setdefault(folded(name), name)) != name:
            log.warning("%s and %s are taken as two %s.", quote(twin), quote(name), self._side)
        return self[cell]


def _locate(table: Table, block: list[Row], ats: list[int], *sides: _Side) -> None:
    """Read the rows again a cell at a time, to say which one is wrong."""
    for row, cells in block:
        for at, side in zip_longest(ats, sides):
            with located(f"row {row}, column {quote(table.header[1][at])}"):
                _ = table.numbers.read(cells[at], row) if side is None else side[cells[at]]
