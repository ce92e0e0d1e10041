"""One side's scores with their names, and matching the other side's to them."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from market_server.files.entries import is_trait
from market_server.markets.names import default_agents, default_arms, quote, some_of
from market_server.markets.preferences import Roster
from protocol.errors import InputError

log = logging.getLogger(__name__)

Floats = NDArray[np.float64]
Names = tuple[str, ...] | None  # None where a table or an array does not name that side


@dataclass(frozen=True)
class Grid:
    scores: Floats  # (agents, arms); NaN where blank
    agents: Names = None
    arms: Names = None
    seats: Floats | None = None  # (arms,), from a row of capacities

    @property
    def agent_names(self) -> tuple[str, ...]:
        return self.agents or default_agents(self.scores.shape[0])

    @property
    def arm_names(self) -> tuple[str, ...]:
        return self.arms or default_arms(self.scores.shape[1])


def aligned(first: Grid, second: Grid) -> tuple[Grid, Floats]:
    """The first grid with the names and seats of both, and the second's scores in its order."""
    if second.agents and set(second.agents) == set(first.arms or ()) != set(first.agents or ()):
        raise InputError("its rows are the arms; both files need agents as rows")
    shapes = first.scores.shape, second.scores.shape
    rows = order_of("agent", first.agents, second.agents)
    columns = order_of("arm", first.arms, second.arms)
    scores = second.scores[rows][:, columns]
    if scores.shape != shapes[0]:
        raise InputError(
            f"the agents' scores have the shape {shapes[0]} and the arms' {shapes[1]}; "
            "both need agents as rows and arms as columns"
        )
    seats = first.seats if second.seats is None else second.seats[columns]
    if first.seats is not None and (first.seats != seats).any():
        raise InputError("their rows of capacities differ")
    agents, arms = first.agents or second.agents, first.arms or second.arms
    grid = replace(first, agents=agents, arms=arms, seats=seats)
    _warn_of_traits(grid, scores)
    return grid, scores


def _warn_of_traits(grid: Grid, received: Floats) -> None:
    """A column such as GPA shows by its heading, or by being one of few that both tables repeat."""
    same = ((grid.scores == received) | np.isnan(grid.scores) & np.isnan(received)).all(axis=0)
    same &= 2 * same.sum() <= len(same)
    if traits := [
        arm
        for at, arm in enumerate(grid.arms or ())
        if is_trait(arm) or (same[at] and len(np.unique(received[:, at])) > 3)  # not by chance
    ]:
        log.warning(
            "Took as arms some columns that look like facts about the agents: %s. If they are no "
            "arms, delete them from both tables.",
            some_of(traits),
        )


def order_of(side: str, wanted: Sequence[str] | None, found: Names) -> list[int] | slice:
    """Where each wanted name is found. Without names on both hands, positions are all there is."""
    if wanted is None or found is None:
        if wanted or found:
            log.warning("Only one table names the %ss, so they are paired by position.", side)
        return slice(None)
    roster = Roster(side, found)
    spelled = [roster.spelled(name) for name in wanted]
    positions = roster.positions(spelled)
    if len(found) > len(wanted):
        extra = found[min(set(range(len(found))) - set(positions))]
        raise InputError(f"only it has the {side} {quote(extra)}")
    if changed := [name for name, other in zip(wanted, spelled, strict=True) if name != other]:
        log.warning("Matched the %ss %s in another letter case.", side, some_of(changed))
    return positions
