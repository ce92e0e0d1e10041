"""Both sides' scores as arrays or DataFrames."""

from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from bandit_market.importers.frames import grids_of
from bandit_market.importers.grid import Names, aligned
from bandit_market.importers.ranks import Ranks
from bandit_market.importers.rules import Imported, Rules, Ties, Unlisted, make_market
from bandit_market.importers.seats import Capacities, with_seats
from market_server.files.values import located
from market_server.markets.names import distinct_names
from market_server.markets.rewards import Rewards
from protocol.errors import InputError


def import_scores(
    agent_scores: ArrayLike,
    arm_scores: ArrayLike,
    *,
    agents: Sequence[str] | None = None,
    arms: Sequence[str] | None = None,
    ranks: Ranks | None = None,
    ties: Ties = "seed",
    capacities: Capacities | None = None,
    refuse_at: float | None = None,
    unlisted: Unlisted = "last",
    seed: int = 0,
    min_gap: float | None = None,
    rewards: Rewards | None = None,
) -> Imported:
    """Make a market of two (agents, arms) arrays, in which higher is better and NaN is blank.

    DataFrames are matched by their labels, and named by them. `ranks` names the sides on which 1 is
    best. Every strict preference is kept; `ties` go by the "seed", or in the "order" of listing.
    An agent's score at or below `refuse_at` is a refusal, and blanks go "last" or are "refused", as
    `unlisted` says. `capacities` is a file, arm → seats, a list, or one number for all arms.
    Means are as near to the agents' scores, scaled to [0, 1], as they can be while `min_gap` apart.
    """
    rules = Rules(ranks, ties, refuse_at, unlisted, seed, min_gap, rewards)
    grids = grids_of(agent_scores, arm_scores)
    with located("arm_scores does not match agent_scores"):
        grid, received = aligned(*grids)
    grid = replace(
        grid,
        agents=_names("agent", agents, grid.agents, received.shape[0]),
        arms=_names("arm", arms, grid.arms, received.shape[1]),
    )
    return make_market(with_seats(grid, capacities), received, rules)


def _names(side: str, given: Sequence[str] | None, labels: Names, count: int) -> Names:
    if given is None:
        return labels
    names = distinct_names(given, side)
    if len(names) != count:
        raise InputError(f"there are {len(names)} names for the scores of {count} {side}s")
    if labels and names != labels and set(names) == set(labels):
        raise InputError(
            f"the {side}s are the frame's labels in another order; leave `{side}s` out"
        )
    return names
