"""A table with one row for each pair, which holds both sides' scores."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache

from bandit_market.importers.grid import Grid
from bandit_market.importers.ranks import SIDES, Ranks, option_for, sides_of, warn_of_rankings
from bandit_market.importers.rules import Imported, Rules, Ties, Unlisted, make_market
from bandit_market.importers.seats import Capacities, with_seats
from market_server.files.entries import is_rank, name_from_cell
from market_server.files.pair_rows import read_pairs, seats_columns
from market_server.files.sheets import Row, Table, read_columns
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
    ranks: Ranks | None = None,
    ties: Ties = "seed",
    capacities: Capacities | None = None,
    refuse_at: float | None = None,
    unlisted: Unlisted = "last",
    seed: int = 0,
    min_gap: float | None = None,
    rewards: Rewards | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Imported:
    """Make a market of the rows of a CSV, TSV or xlsx file that have the values in `where`.

    The four names are columns: `agent_score` is what the agent gives the arm, and `arm_score`
    what the arm gives the agent. A pair with no row counts as blank. Unless `ranks` says
    otherwise, a column that is named as ranks is read as ranks. See `import_scores` for the rest.
    """
    rules = Rules(ranks, ties, refuse_at, unlisted, seed, min_gap, rewards)
    where = where or {}
    with located(path):
        columns = [agent, arm, agent_score, arm_score, *where]
        table = read_columns(path, columns, encoding=encoding, sheet=sheet)
        if table.column(agent) == table.column(arm):
            raise InputError(f"the agents and the arms cannot both be the column {quote(arm)}")
        rows = _named(_selected(table, where), table.column(agent), table.column(arm))
        seats_in = seats_columns(table) if capacities is None else []
        pairs = read_pairs(table, rows, agent, arm, (agent_score, arm_score, *seats_in))
        given, received = pairs.values[:2]
        grid = Grid(given, pairs.agents, pairs.arms, pairs.seats() if seats_in else None)
    titles = [table.header[1][table.column(name)] for name in (agent_score, arm_score)]
    sides = _ranked_sides(dict(zip(SIDES, titles, strict=True)), ranks)
    if ranks is None:
        warn_of_rankings(given, received, sides)
    grid = with_seats(grid, capacities, encoding)
    with located(path):
        return make_market(grid, received, replace(rules, ranks=option_for(sides)))


def _ranked_sides(titles: dict[str, str], ranks: Ranks | None) -> list[str]:
    named = [side for side, title in titles.items() if is_rank(title)]
    sides = named if ranks is None else sides_of(ranks)
    for side in named:
        if ranks is None:
            log.warning(
                "The column %s is named as ranks, so 1 is best. If higher is, give --ranks none.",
                quote(titles[side]),
            )
        elif sides and side not in sides:
            log.warning(
                "The column %s is named as ranks, but was read as scores. If 1 is best, give "
                "--ranks both.",
                quote(titles[side]),
            )
    return sides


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
