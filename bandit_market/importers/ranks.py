"""Telling ranks, where 1 is best, from scores, where more is better."""

import logging
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from bandit_market.importers.grid import Floats
from market_server.markets.names import one_of

log = logging.getLogger(__name__)

Ranks = Literal["agents", "arms", "both", "none"]
SIDES = ("agents", "arms")


def sides_of(ranks: str | None) -> list[str]:
    """The sides whose numbers are ranks."""
    choice = one_of(get_args(Ranks), "none" if ranks is None else ranks, "ranks")
    return [side for side in SIDES if choice in (side, "both")]


def option_for(sides: list[str]) -> Ranks:
    return "both" if len(sides) == 2 else one_of(get_args(Ranks), [*sides, "none"][0], "ranks")


def warn_of_rankings(given: Floats, received: Floats, taken: list[str]) -> None:
    """Say if numbers that are taken as scores look like ranks. Both arrays are (agents, arms)."""
    rankings = {"agents": given, "arms": received.T}
    if found := [side for side in SIDES if side not in taken and _look_ranked(rankings[side])]:
        log.warning(
            "Every row of the %s scores, or nearly, looks like a ranking: 1, 2, 3, …. They were "
            "taken as scores, where higher is better. If 1 is best, give --ranks %s.",
            " and ".join(f"{side}'" for side in found),
            option_for(taken + found),
        )


def unranked(ranks: Floats, side: str) -> NDArray[np.bool]:
    """Where a chooser's row has 0 or less for "no rank", unless all rows count from 0."""
    low, used = ranks <= 0, ~np.isnan(ranks).all(axis=1)
    if not low.any():
        return low
    if (low.sum(axis=1) == used).all() and np.nanmin(ranks) == 0:
        log.warning("Took the %s' rank 0 as the best. If it means no rank, leave it blank.", side)
        return np.zeros_like(low)
    log.warning("Took the %s' ranks of 0 or less as blanks: %d.", side, low.sum())
    return low


def _look_ranked(scores: Floats) -> bool:
    """Whether three in four of the rows run 1, 2, 3, …, or with ties 1, 2, 2, 4."""
    rising = np.sort(np.where(scores > 0, scores, np.nan))
    rising = rising[(~np.isnan(rising)).sum(axis=1) > 1]
    if not len(rising):
        return False
    in_place = rising == np.arange(1, rising.shape[1] + 1)
    tied = np.diff(rising, prepend=np.nan) == 0
    ranked = (in_place | tied | np.isnan(rising)).all(axis=1) & (in_place.sum(axis=1) > 1)
    return bool(ranked.mean() >= 0.75)
