"""A table with one row for each pair, which holds both sides' scores."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache

from bandit_market.importers import rules as shared
from bandit_market.importers.rules import Grid, Imported, Ranks, Ties, Unlisted
from bandit_market.importers.seats import Capacities, with_seats
from market_server.files.cells import check_cell, name_from_cell
from market_server.files.headings import is_rank
from market_server.files.pair_rows import read_pairs, seats_columns
from market_server.files.tables import InputTable, Row, read_columns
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
    agents: int | None = None,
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
    """Make a market of a table with a row for each pair. A pair with no row counts as blank.

    Args:
        path: A CSV, TSV or xlsx file.
        agent: The column that names the agent.
        arm: The column that names the arm.
        agent_score: The column of what the agent gives the arm. One named as ranks holds ranks.
        arm_score: The column of what the arm gives the agent.
        where: Column → value. Only the rows that have these values are read.
        agents: The size of a sample of the agents to take.
        ranks: The sides on which 1 is best: "agents", "arms", "both" or "none".
        ties: Ties go by the "seed" or by the "order" of listing, or you "keep" them.
        capacities: The arms' seats: a file, arm → seats, a list, or one number for all.
        refuse_at: An agent's score at or below this is a refusal.
        unlisted: Blanks go "last" or are "refused".
        seed: Decides every random choice.
        min_gap: The least difference between two means of one agent.
        rewards: How rewards are drawn. The default is Bernoulli.
        encoding: The code page, if it is not Unicode or Windows-1252.
        sheet: The sheet, if several fit.

    Returns:
        The `market`, and the `changes` that it took to make it.

    Raises:
        InputError: A column is missing, a pair is repeated, or a score is not a number.
    """
    rules = shared.Rules(
        ranks=ranks,
        ties=ties,
        refuse_at=refuse_at,
        unlisted=unlisted,
        seed=seed,
        min_gap=min_gap,
        rewards=rewards,
    )
    where = where or {}
    with located(path):
        columns = [agent, arm, agent_score, arm_score, *where]
        table = read_columns(path, columns, encoding=encoding, sheet=sheet)
        if table.column(agent) == table.column(arm):
            raise InputError(f"the agents and the arms cannot both be the column {quote(arm)}")
        rows = _named(_selected(table, where), table.column(agent), table.column(arm))
        if agents is not None:
            rows = _sampled(rows, table.column(agent), agents, seed)
        seats_in = seats_columns(table) if capacities is None else []
        pairs = read_pairs(table, rows, agent, arm, (agent_score, arm_score, *seats_in))
        given, received = pairs.values[:2]
        grid = Grid(given, pairs.agents, pairs.arms, pairs.seats() if seats_in else None)
    log.warning("%s, %s: one pair in each row", path, table.place())
    titles = [table.header[1][table.column(name)] for name in (agent_score, arm_score)]
    sides = _ranked_sides(dict(zip(shared.SIDES, titles, strict=True)), ranks)
    if ranks is None:
        shared.warn_of_rankings(given, received, sides)
    grid = with_seats(grid, capacities, encoding)
    with located(path):
        return shared.make_market(grid, received, replace(rules, ranks=shared.option_for(sides)))


def _ranked_sides(titles: dict[str, str], ranks: Ranks | None) -> list[str]:
    named = [side for side, title in titles.items() if is_rank(title)]
    sides = named if ranks is None else shared.sides_of(ranks)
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


def _selected(table: InputTable, where: Mapping[str, object]) -> Iterator[Row]:
    """The rows that meet every condition. Values compare as names do, but in any letter case."""

    @cache
    def plain(cell: str) -> str:
        check_cell(cell)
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
    skipped, count = [], 0
    for row, cells in rows:
        count += 1
        if cells[agent_at] and cells[arm_at]:
            yield row, cells
        else:
            skipped.append(row)
    if len(skipped) > max(1, count / 3):  # as when a table with merged cells is saved as CSV
        raise InputError(
            f"{len(skipped):,} of {count:,} rows have a blank agent or arm, from row {skipped[0]}; "
            "fill them in, or delete them"
        )
    if skipped:
        log.warning(
            "Rows skipped for a blank agent or arm: %d, from row %d.", len(skipped), skipped[0]
        )


def _sampled(rows: Iterator[Row], agent_at: int, size: int, seed: int) -> Iterator[Row]:
    by_agent: dict[str, list[Row]] = {}
    for row in rows:
        by_agent.setdefault(name_from_cell(row[1][agent_at]), []).append(row)
        shared.check_count(len(by_agent), sampled=True)
    own = list(by_agent.values())
    return iter(
        sorted(row for at in shared.sample("agents", len(own), size, seed) for row in own[at])
    )
