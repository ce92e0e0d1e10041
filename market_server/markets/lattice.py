"""All the stable matchings, from the agents' best down to their worst."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from market_server.markets.market import Market

_MOST = 2_000  # there can be exponentially many
_WORK = 100_000_000  # pairs looked at


def count_stable(market: Market, best: NDArray[np.intp], worst: NDArray[np.intp]) -> int | None:
    """The number of stable matchings, given the two optimal ones; None if it is not cheap.

    Each is reached from a better one by a rotation (Irving and Leather 1986): a cycle of agents,
    each of which moves down to the next arm that would take it, and displaces the next agent.
    """
    movers = np.flatnonzero(best != worst)
    if not len(movers):
        return 1
    arms = np.unique(best[movers])  # the others hold the same agents in every stable matching
    places = market.agent_rankings.argsort()[movers]  # (movers, all arms): 0 is the favourite
    within = (places >= places[np.arange(len(movers)), best[movers], None]) & (
        places <= places[np.arange(len(movers)), worst[movers], None]
    )
    places = np.where(within & ~market.refused[movers], places, -1)[:, arms]  # (movers, arms)
    ranks = market.arm_ranks[np.ix_(arms, movers)].T  # (movers, arms)

    first = np.searchsorted(arms, best[movers])
    seen, waiting = {first.tobytes()}, [first]
    while waiting:
        for matching in _rotated(waiting.pop(), places, ranks):
            if (key := matching.tobytes()) not in seen:
                seen.add(key)
                waiting.append(matching)
        if len(seen) > min(_MOST, _WORK // places.size):
            return None
    return len(seen)


def _rotated(
    matching: NDArray[np.intp], places: NDArray[np.intp], ranks: NDArray[np.intp]
) -> Iterator[NDArray[np.intp]]:
    """The matchings one rotation below. Only an arm's least liked agent can be displaced."""
    order = np.lexsort((ranks[np.arange(len(matching)), matching], matching))
    least = order[np.bincount(matching).cumsum() - 1]  # (arms,)
    open_to = (places[least] > places[least, matching[least], None]) & (
        ranks[least] < ranks[least, np.arange(len(least))]
    )  # (arms, arms): where each arm's least liked agent could go
    onward = np.where(open_to, places[least], np.iinfo(np.intp).max).argmin(axis=1)
    following = np.where(open_to.any(axis=1), onward, -1).tolist()
    visited: dict[int, int] = {-1: -1}
    for start in range(len(least)):
        arm, path = start, []
        while arm not in visited:
            visited[arm] = start
            path.append(arm)
            arm = following[arm]
        if visited[arm] == start:
            cycle = path[path.index(arm) :]
            rotated = matching.copy()
            rotated[least[cycle]] = onward[cycle]
            yield rotated
