"""A table with one row for each pair, which holds both sides' scores."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache

from bandit_market.importers.scores import Imported, import_scores
from market_server.files.entries import name_from_cell
from market_server.files.pair_rows import read_pairs
from market_server.files.tables import Row, Table, read_columns
from market_server.files.text import FilePath
from market_server.files.values import located
from market_server.markets.names import quote
from market_server.markets.rewards import Rewards
from protocol.errors import InputError

log = logging.getLogger(__name__)


def import_pairs(
    path: FilePath,
    *,
    agent: str,
    arm: str,
    agent_score: str,
    arm_score: str,
    where: Mapping[str, object] | None = None,
    seed: int = 0,
    min_gap: float | None = None,
    rewards: Rewards | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Imported:
    """Make a market of the rows of a CSV, TSV or xlsx file that have the values in `where`.

    The four names are columns: `agent_score` is what the agent gives the arm, and `arm_score`
    what the arm gives the agent. A pair with no row counts as blank. See `import_scores`.
    """
    where = where or {}
    with located(path):
        columns = [agent, arm, agent_score, arm_score, *where]
        table = read_columns(path, columns, encoding=encoding, sheet=sheet)
        if table.column(agent) == table.column(arm):
            raise InputError(f"the agents and the arms cannot both be the column {quote(arm)}")
        rows = _named(_selected(table, where), table.column(agent), table.column(arm))
        pairs = read_pairs(table, rows, agent, arm, (agent_score, arm_score))
        return import_scores(
            *pairs.values,
            agents=pairs.agents,
            arms=pairs.arms,
            seed=seed,
            min_gap=min_gap,
            rewards=rewards,
        )


def _selected(table: Table, where: Mapping[str, object]) -> Iterator[Row]:
    """The rows that meet every condition. Values compare as names do, but in any letter case."""

    @cache
    def plain(cell: str) -> str:
        with suppress(InputError):
            cell = name_from_cell(cell)
        return cell.casefold()

    wanted = [(table.column(name), plain(str(value).strip())) for name, value in where.items()]
    found = False
    for row, cells in table.rows():
        if all(plain(cells[at]) == value for at, value in wanted):
            found = True
            yield row, cells
    if where and not found:
        conditions = " and ".join(f"{name} = {quote(value)}" for name, value in where.items())
        raise InputError(f"no row has {conditions}")


def _named(rows: Iterator[Row], agent_at: int, arm_at: int) -> Iterator[Row]:
    """Leave out the rows that do not say whom they are about."""
    skipped = []
    for row, cells in rows:
        if cells[agent_at] and cells[arm_at]:
            yield row, cells
        else:
            skipped.append(row)
    if skipped:
        log.warning(
            "Rows skipped for a blank agent or arm: %d, from row %d.",
            *(len(skipped), skipped[0]),
        )
