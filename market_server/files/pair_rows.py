"""Tables with one row for each pair of an agent and an arm."""

import logging
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from market_server.files.entries import name_from_cell
from market_server.files.tables import Row, Table
from market_server.markets.names import quote
from protocol.errors import InputError
from protocol.limits import MAX_AGENTS, MAX_ARMS

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Pairs:
    """Agents and arms in the order of their first rows, and the numbers given for each pair."""

    agents: tuple[str, ...]
    arms: tuple[str, ...]
    rows: NDArray[np.int64]  # (agents, arms): where the pair stands in the file, or 0
    values: NDArray[np.float64]  # (columns, agents, arms): NaN where blank or absent

    def label(self, agent: int, arm: int) -> str:
        return f"agent {quote(self.agents[agent])} and arm {quote(self.arms[arm])}"


def read_pairs(
    table: Table, rows: Iterable[Row], agent: str, arm: str, columns: Sequence[str]
) -> Pairs:
    """Gather the numbers in `columns` from these rows of the table. A repeated pair is refused."""
    agents, arms = _Side("agents", MAX_AGENTS), _Side("arms", MAX_ARMS)
    agent_at, arm_at = table.column(agent), table.column(arm)
    numbers_at = [table.column(name) for name in columns]
    places, numbers = array("q"), array("d")
    for row, cells in rows:
        try:
            at = agent_at
            places.extend((row, agents[cells[at]]))
            at = arm_at
            places.append(arms[cells[at]])
            for at in numbers_at:
                numbers.append(table.numbers.read(cells[at], row))
        except InputError as error:
            raise InputError(f"row {row}, column {quote(table.header[1][at])}: {error}") from None
    if not places:
        raise InputError(f"there are no rows below the header in row {table.header[0]}")

    row_of, agent_of, arm_of = np.array(places).reshape(-1, 3).T
    shape = len(agents.names), len(arms.names)
    pairs = Pairs(
        tuple(agents.names),
        tuple(arms.names),
        np.full(shape, row_of[-1] + 1),
        np.full((len(columns), *shape), np.nan),
    )
    np.minimum.at(pairs.rows, (agent_of, arm_of), row_of)
    pairs.rows[pairs.rows > row_of[-1]] = 0
    pairs.values[:, agent_of, arm_of] = np.array(numbers).reshape(-1, len(columns)).T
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
        self[cell] = self.names.setdefault(name, len(self.names))
        if len(self.names) > self._limit:
            raise InputError(f"there are more {self._side} than the limit of {self._limit:,}")
        if (twin := self._folded.setdefault(name.casefold(), name)) != name:
            log.warning("%s and %s are taken as two %s.", quote(twin), quote(name), self._side)
        return self[cell]
