"""The two tables together, and a sample of them."""

import logging
from dataclasses import replace
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from bandit_market.importers.grid import Floats, Grid, aligned
from bandit_market.importers.matrices.layout import Named
from bandit_market.importers.matrices.reading import read_grid
from bandit_market.importers.ranks import Ranks, warn_of_rankings
from bandit_market.importers.rules import Imported, Rules, Ties, Unlisted, make_market
from bandit_market.importers.seats import Capacities, scaled, with_seats
from market_server.files.text import FilePath
from market_server.files.values import located
from market_server.markets.chance import stream
from market_server.markets.names import one_of, quote
from market_server.markets.rewards import Rewards
from protocol.errors import InputError

log = logging.getLogger(__name__)


def import_matrices(
    agent_scores: FilePath,
    arm_scores: FilePath,
    *,
    agents: int | None = None,
    arms: int | None = None,
    scale_seats: bool = False,
    names: Named | None = None,
    ranks: Ranks | None = None,
    ties: Ties = "seed",
    capacities: Capacities | None = None,
    refuse_at: float | None = None,
    unlisted: Unlisted = "last",
    seed: int = 0,
    min_gap: float | None = None,
    rewards: Rewards | None = None,
    encoding: str | None = None,
    agent_sheet: str | None = None,
    arm_sheet: str | None = None,
) -> Imported:
    """Make a market of two CSV, TSV or xlsx files, whose rows and columns are matched by name.

    `agents` and `arms` take a sample of that size by the seed, and `scale_seats` gives it as many
    seats for each agent as the whole has. `names` says which sides the tables name, where that
    would be guessed wrongly. See `import_scores` for the rest.
    """
    rules = Rules(ranks, ties, refuse_at, unlisted, seed, min_gap, rewards)
    named = None if names is None else one_of(get_args(Named), names, "names")
    first = read_grid(agent_scores, named, encoding, agent_sheet)
    second = read_grid(arm_scores, named, encoding, arm_sheet)
    with located(f"{arm_scores} does not match {agent_scores}"):
        grid, received = aligned(first, second)
    grid = with_seats(grid, capacities, encoding)
    if scale_seats and grid.seats is None:
        raise InputError("--scale-seats needs capacities; give --capacities")
    if ranks is None:  # now, since a sample of a ranking no longer looks like one
        warn_of_rankings(grid.scores, received, [])
    scored = ~(np.isnan(grid.scores) & np.isnan(received)).all(axis=1)
    for row in np.flatnonzero(~scored):
        log.warning("Skipped %s, which has no score in either file.", quote(grid.agent_names[row]))
    rows = np.flatnonzero(scored)[_sample("agents", int(scored.sum()), agents, seed)]
    columns = _sample("arms", received.shape[1], arms, seed)
    seats = grid.seats
    if seats is not None:
        seats = _sampled_seats(seats, columns, len(rows), int(scored.sum()), scale_seats)
    sample = Grid(
        grid.scores[np.ix_(rows, columns)],
        tuple(np.array(grid.agent_names, object)[rows]),
        tuple(np.array(grid.arm_names, object)[columns]),
        seats,
    )
    with located(f"{agent_scores} and {arm_scores}"):
        rules = replace(rules, ranks=ranks or "none")
        return make_market(sample, received[np.ix_(rows, columns)], rules)


def _sample(side: str, total: int, size: int | None, seed: int) -> NDArray[np.intp]:
    """Positions in the file's order. A larger sample holds every smaller one of the same seed."""
    if size is not None and not 1 <= size <= total:
        raise InputError(f"cannot take {size} {side} from the {total:,} in the files")
    return np.sort(stream(seed, f"sample of {side}").permutation(total)[:size])


def _sampled_seats(
    whole: Floats, columns: NDArray[np.intp], agents: int, all_agents: int, scale: bool
) -> Floats:
    seats = whole[columns]
    if (agents, len(columns)) == (all_agents, len(whole)) or not seats.any():
        return seats
    if scale:
        seats[seats > 0] = scaled(seats[seats > 0], round(whole.sum() * agents / all_agents))
    log.warning(
        "The sample has %d seats for %d agents, and the whole %d for %d. %s",
        *(seats.sum(), agents, whole.sum(), all_agents),
        "Each arm's seats were scaled in proportion, to at least one."
        if scale
        else "Each arm kept its seats; --scale-seats scales them to the sample.",
    )
    return seats
