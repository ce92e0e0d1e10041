"""Tables with one row for each pair of an agent and an arm, such as a CSV market."""

import csv
import io
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, repeat, zip_longest
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_server.files.cells import name_from_cell, name_to_cell
from market_server.files.headings import is_seats
from market_server.files.tables import InputTable, Row
from market_server.files.values import keyword, located
from market_server.markets.market import KEEP_TIES, NOISE, Market
from market_server.markets.names import folded, quote
from market_server.markets.preferences import Roster, ranks_of
from market_server.markets.rewards import Rewards
from protocol.errors import InputError
from protocol.limits import MAX_AGENTS, MAX_ARMS

log = logging.getLogger(__name__)

COLUMNS = ("agent", "arm", "mean")
ARM_COLUMNS = ("arm_rank", "arm_mean")  # either will do
_REFUSED = "refused"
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
        if (given < most).any():
            agent, arm = np.argwhere(given < most)[0]
            raise InputError(
                f"rows {self.rows[agent, arm]} and {self.rows[np.nanargmax(given[:, arm]), arm]} "
                f"give arm {quote(self.arms[arm])} the capacities {given[agent, arm]:g} and "
                f"{most[arm]:g}"
            )
        return np.where(np.isnan(most), 1, most)


def seats_columns(table: InputTable) -> list[str]:
    """The column of capacities, if there is one."""
    found = [name for name in table.header[1] if is_seats(name)][:1]
    if found and keyword(found[0]) != "capacity":
        log.warning("Took the arms' seats from the column %s; rename it if wrong.", quote(found[0]))
    return found


def read_pairs(
    table: InputTable, rows: Iterable[Row], agent: str, arm: str, columns: Sequence[str]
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
    if (first != row_of).any():
        again = (first != row_of).argmax()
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


def _locate(table: InputTable, block: list[Row], ats: list[int], *sides: _Side) -> None:
    """Read the rows again a cell at a time, to say which one is wrong."""
    for row, cells in block:
        for at, side in zip_longest(ats, sides):
            with located(f"row {row}, column {quote(table.header[1][at])}"):
                _ = table.numbers.read(cells[at], row) if side is None else side[cells[at]]


def market_from_table(table: InputTable, seed: int) -> Market:
    """The lowest `arm_rank` is the arm's favourite. Blank ranks go last."""
    columns = ["mean", *([name for name in ARM_COLUMNS if table.has(name)] or ["arm_rank"])]
    table.numbers.words[_REFUSED] = -inf
    seats_in = seats_columns(table)
    said_of_ties: set[str] = set()
    rows = _noting(table, "ties", said_of_ties) if table.has("ties") else table.rows()
    pairs = read_pairs(table, rows, "agent", "arm", columns + seats_in)
    keep = "keep" in said_of_ties
    refused = np.logical_or.reduce(np.isinf(pairs.values[: len(columns)]))
    values = dict(zip(columns, pairs.values, strict=False))
    if not pairs.rows.all():
        raise InputError(
            f"there is no row for {pairs.label(*np.argwhere(pairs.rows == 0)[0])}; every pair "
            f"needs one, whose mean may be the word {_REFUSED}"
        )
    for name, column in values.items():
        for wrong, cause in _faults(name, np.where(refused, 0, column)):
            if wrong.any():
                raise InputError(f"row {pairs.rows[wrong].min()}: {cause}")
    arm_ranks = None
    if "arm_rank" in values:
        ranks = np.where(refused, np.nan, values["arm_rank"].round()).T
        lists = {
            name: _tiers(pairs, arm, ranks[arm], keep) + np.flatnonzero(refused[:, arm]).tolist()
            for arm, name in enumerate(pairs.arms)
        }
        agents = Roster("agent", pairs.agents)
        arm_ranks, _ = ranks_of(lists, "arm", agents, seed=seed, refuse=False, keep=keep)
    return Market(
        agents=pairs.agents,
        arms=pairs.arms,
        means=values["mean"],
        arm_ranks=arm_ranks,
        capacities=pairs.seats() if seats_in else None,
        refused=refused,
        arm_means=values["arm_mean"].T if "arm_mean" in values else None,
        ties="keep" if keep else None,
    )


def _noting(table: InputTable, column: str, found: set[str]) -> Iterator[Row]:
    """The table's rows. The words in one column are added to `found` as they go by."""
    at = table.column(column)
    for row in table.rows():
        found.add(row[1][at].casefold())
        yield row


def format_table(market: Market, delimiter: str) -> str:
    if market.rewards != Rewards():
        raise InputError(f"a table cannot say that rewards are {market.rewards}; use JSON")
    by_pair: dict[str, NDArray[Any]] = {"mean": market.means, "arm_rank": market.arm_ranks.T + 1}
    if market.arm_means is not None:
        by_pair["arm_mean"] = market.arm_means.T
    by_arm: dict[str, Iterable[object]] = {}
    if market.has_seats:
        by_arm["capacity"] = market.capacities.tolist()
    if market.has_ties:
        by_arm["ties"] = repeat("keep")
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerow(["agent", "arm", *by_pair, *by_arm])
    arms = [name_to_cell(arm) for arm in market.arms]
    for at, (agent, refused) in enumerate(zip(market.agents, market.refused, strict=True)):
        cells = [np.where(refused, _REFUSED, c[at].astype(object)) for c in by_pair.values()]
        writer.writerows(zip(repeat(name_to_cell(agent)), arms, *cells, *by_arm.values()))
    return text.getvalue()


def _faults(name: str, values: NDArray[np.float64]) -> list[tuple[NDArray[np.bool], str]]:
    if name == "arm_rank":
        return [
            (np.abs(values - values.round()) > NOISE, "arm_rank is not a whole number"),
            (values < 0, "arm_rank is negative"),
        ]
    return [
        (np.isnan(values), f"the {name} is blank or NaN; for a refusal, write {_REFUSED}"),
        ((values < -NOISE) | (values > 1 + NOISE), f"the {name} is not between 0 and 1"),
    ]


def _tiers(pairs: Pairs, arm: int, ranks: NDArray[np.float64], keep: bool) -> list[Any]:
    """The agents that the arm ranks, best first, with a list for those who are tied."""
    order = ranks.argsort(kind="stable")[: np.count_nonzero(~np.isnan(ranks))]
    steps = np.diff(ranks[order])
    if steps.all():
        return list(order.tolist())
    if keep:
        return [tier.tolist() for tier in np.split(order, np.flatnonzero(steps) + 1)]
    place = steps.argmin()
    first, second = sorted(pairs.rows[order[place : place + 2], arm])
    raise InputError(
        f"rows {first} and {second}: arm {quote(pairs.arms[arm])} gives two agents the rank "
        f"{ranks[order[place]]:g}; to keep the tie, {KEEP_TIES}"
    )
