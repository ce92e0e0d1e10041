"""A market as a table with the columns agent, arm, mean and arm_rank."""

import csv
import io

import numpy as np

from market_server.files.entries import name_to_cell
from market_server.files.pair_rows import Pairs, read_pairs
from market_server.files.tables import Table
from market_server.markets.market import NOISE, Market
from market_server.markets.names import quote
from market_server.markets.preferences import Roster, ranks_of
from market_server.markets.rewards import Rewards
from protocol.errors import InputError

COLUMNS = ("agent", "arm", "mean", "arm_rank")


def market_from_table(table: Table, seed: int) -> Market:
    """The lowest `arm_rank` is the arm's favourite. The seed orders blank ranks, which go last."""
    pairs = read_pairs(table, table.rows(), "agent", "arm", ("mean", "arm_rank"))
    means, ranks = pairs.values
    for agent, arm in np.argwhere(pairs.rows == 0)[:1]:
        raise InputError(f"there is no row for {pairs.label(agent, arm)}; every pair needs one")
    for wrong, cause in (
        (np.isnan(means), "the mean is blank or NaN"),
        ((means < -NOISE) | (means > 1 + NOISE), "the mean is not between 0 and 1"),
        (np.abs(ranks - ranks.round()) > NOISE, "arm_rank is not a whole number"),
        (ranks < 0, "arm_rank is negative"),
    ):
        if wrong.any():
            raise InputError(f"row {pairs.rows[wrong].min()}: {cause}")
    lists = {name: _ranked_agents(pairs, arm) for arm, name in enumerate(pairs.arms)}
    agents = Roster("agent", pairs.agents)
    arm_ranks, _ = ranks_of(lists, "arm", agents, seed)
    return Market(pairs.agents, pairs.arms, means, arm_ranks)


def format_table(market: Market, delimiter: str) -> str:
    if market.rewards != Rewards():
        raise InputError(f"a table cannot say that rewards are {market.rewards}; use JSON")
    if market.has_seats or market.has_refusals or market.arm_means is not None:
        raise InputError("a table cannot hold seats, refusals or arm means; use JSON")
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerow(COLUMNS)
    arms = [name_to_cell(arm) for arm in market.arms]
    for agent, means, ranks in zip(market.agents, market.means, market.arm_ranks.T, strict=True):
        cells = [name_to_cell(agent)] * len(arms)
        writer.writerows(zip(cells, arms, means.tolist(), (ranks + 1).tolist(), strict=True))
    return text.getvalue()


def _ranked_agents(pairs: Pairs, arm: int) -> list[int]:
    ranks = pairs.values[1, :, arm].round()
    order = ranks.argsort(kind="stable")[: np.count_nonzero(~np.isnan(ranks))]
    for place in np.flatnonzero(np.diff(ranks[order]) == 0)[:1]:
        first, second = sorted(pairs.rows[order[place : place + 2], arm])
        raise InputError(
            f"rows {first} and {second}: arm {quote(pairs.arms[arm])} gives two agents the rank "
            f"{ranks[order[place]]:g}; change one, or leave both blank to order them by the seed"
        )
    return list(order.tolist())
