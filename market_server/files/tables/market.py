"""A market as a table with the columns agent, arm, mean and arm_rank."""

import csv
import io
from itertools import repeat
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_server.files.entries import name_to_cell
from market_server.files.tables.pair_rows import Pairs, read_pairs, seats_columns
from market_server.files.tables.reading import Table
from market_server.markets.market import NOISE, Market
from market_server.markets.names import quote
from market_server.markets.preferences import Roster, ranks_of
from market_server.markets.rewards import Rewards
from protocol.errors import InputError

COLUMNS = ("agent", "arm", "mean")
ARM_COLUMNS = ("arm_rank", "arm_mean")  # either will do
_REFUSED = "refused"


def market_from_table(table: Table, seed: int) -> Market:
    """The lowest `arm_rank` is the arm's favourite. The seed orders blank ranks, which go last."""
    columns = ["mean", *([name for name in ARM_COLUMNS if table.has(name)] or ["arm_rank"])]
    table.numbers.words[_REFUSED] = -inf
    seats_in = seats_columns(table)
    pairs = read_pairs(table, table.rows(), "agent", "arm", columns + seats_in)
    refused = np.logical_or.reduce(np.isinf(pairs.values[: len(columns)]))
    values = dict(zip(columns, pairs.values, strict=False))
    for agent, arm in np.argwhere(pairs.rows == 0)[:1]:
        raise InputError(
            f"there is no row for {pairs.label(agent, arm)}; every pair needs one, whose mean may "
            f"be the word {_REFUSED}"
        )
    for name, column in values.items():
        for wrong, cause in _faults(name, np.where(refused, 0, column)):
            if wrong.any():
                raise InputError(f"row {pairs.rows[wrong].min()}: {cause}")
    arm_means = values["arm_mean"].T if "arm_mean" in values else None
    arm_ranks = None
    if "arm_rank" in values:
        ranks = np.where(refused, np.nan, values["arm_rank"].round()).T
        lists = {
            name: _ranked_agents(pairs, arm, ranks[arm]) + np.flatnonzero(refused[:, arm]).tolist()
            for arm, name in enumerate(pairs.arms)
        }
        arm_ranks, _ = ranks_of(lists, "arm", Roster("agent", pairs.agents), seed)
    seats = pairs.seats() if seats_in else None
    return Market(
        pairs.agents, pairs.arms, values["mean"], arm_ranks, None, seats, refused, arm_means
    )


def format_table(market: Market, delimiter: str) -> str:
    if market.rewards != Rewards():
        raise InputError(f"a table cannot say that rewards are {market.rewards}; use JSON")
    columns: dict[str, NDArray[Any]] = {"mean": market.means, "arm_rank": market.arm_ranks.T + 1}
    if market.arm_means is not None:
        columns["arm_mean"] = market.arm_means.T
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerow(["agent", "arm", *columns, *["capacity"] * market.has_seats])
    arms = [name_to_cell(arm) for arm in market.arms]
    seats = [market.capacities.tolist()] * market.has_seats
    for at, (agent, refused) in enumerate(zip(market.agents, market.refused, strict=True)):
        cells = [np.where(refused, _REFUSED, c[at].astype(object)) for c in columns.values()]
        writer.writerows(zip(repeat(name_to_cell(agent)), arms, *cells, *seats))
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


def _ranked_agents(pairs: Pairs, arm: int, ranks: NDArray[np.float64]) -> list[int]:
    order = ranks.argsort(kind="stable")[: np.count_nonzero(~np.isnan(ranks))]
    for place in np.flatnonzero(np.diff(ranks[order]) == 0)[:1]:
        first, second = sorted(pairs.rows[order[place : place + 2], arm])
        raise InputError(
            f"rows {first} and {second}: arm {quote(pairs.arms[arm])} gives two agents the rank "
            f"{ranks[order[place]]:g}; change one, or leave both blank to order them by the seed"
        )
    return list(order.tolist())
