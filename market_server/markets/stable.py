"""Stable matchings, and the classes of markets that they define.

A matching is an array with each agent's arm position, or -1 for an agent that has none. With ties,
deferred acceptance gives a stable matching that need not be anyone's best: see `tied`.
"""

from collections.abc import Iterator
from heapq import heappop, heappush

import numpy as np
from numpy.typing import NDArray

from market_server.markets.market import Market


def agent_optimal(market: Market) -> NDArray[np.intp]:
    """(agents,): the stable matching that every agent likes best."""
    count = len(market.agents)
    ranks = np.where(market.refused.T, count, market.arm_ranks)
    held = _propose_in_turn(market.agent_rankings, ranks, [1] * count, _seats(market))
    matching = np.full(count, -1, dtype=np.intp)
    for arm, agents in enumerate(held):
        matching[agents] = arm
    return matching


def arm_optimal(market: Market) -> NDArray[np.intp]:
    """(agents,): the stable matching that every arm likes best, and every agent least."""
    ranks = np.where(market.refused, len(market.arms), np.argsort(market.agent_rankings))
    held = _propose_in_turn(market.arm_rankings, ranks, _seats(market), [1] * len(ranks))
    return np.array([arms[0] if arms else -1 for arms in held], dtype=np.intp)


def _seats(market: Market) -> list[int]:
    return list(np.minimum(market.capacities, len(market.agents)).tolist())


def _propose_in_turn(
    rankings: NDArray[np.intp], ranks: NDArray[np.intp], offers: list[int], seats: list[int]
) -> list[list[int]]:
    """The proposers that each receiver ends with. A rank past the last proposer's is a refusal.

    One large market can take a million proposals of which each waits for the last. Plain
    Python does those fifty times faster than array steps.
    """
    untried = [iter(ranking) for ranking in rankings.tolist()]
    rank = ranks.tolist()
    held: list[list[tuple[int, int]]] = [[] for _ in rank]  # heaps, the least liked on top
    to_beat = [len(untried)] * len(rank)
    free = [proposer for proposer, count in enumerate(offers) for _ in range(count)]
    while free:
        proposer = free.pop()
        for receiver in untried[proposer]:
            if rank[receiver][proposer] < to_beat[receiver]:
                heappush(heap := held[receiver], (-rank[receiver][proposer], proposer))
                if len(heap) > seats[receiver]:
                    free.append(heappop(heap)[1])
                if len(heap) == seats[receiver]:
                    to_beat[receiver] = -heap[0][0]
                break
    return [[proposer for _, proposer in heap] for heap in held]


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


def classify(market: Market) -> str | None:
    """The narrowest class that the market is in. None with seats, refusals or ties."""
    if market.has_seats or market.has_refusals or market.has_ties:
        return None
    if (market.arm_ranks == market.arm_ranks[0]).all():
        return "serial-dictatorship"
    by_agents, by_arms = envy(market, agent_optimal(market))
    if removal_order(by_agents | by_arms) is not None:
        return "spc"
    if removal_order(by_agents) is not None and removal_order(by_arms) is not None:
        return "alpha"
    return "general"


def envy(market: Market, matching: NDArray[np.intp]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Two (pairs, pairs) arrays over the matched pairs, in the order of their agents.

    The first says that pair i's agent prefers pair j's arm to its own, and the second that pair
    i's arm prefers pair j's agent. In a stable matching nobody prefers an unmatched partner.
    """
    agents = np.flatnonzero(matching >= 0)
    arms = matching[agents]
    means = market.means[np.ix_(agents, arms)]
    ranks = market.arm_ranks[np.ix_(arms, agents)]
    return means > means.diagonal()[:, None], ranks < ranks.diagonal()[:, None]


def removal_order(envies: NDArray[np.bool_]) -> list[int] | None:
    """An order in which each pair, when removed, envies none that is left; None if none exists."""
    envied = envies.sum(axis=1)  # (pairs,): how many of those left each pair envies
    order = []
    for _ in range(len(envies)):
        pair = int((envied == 0).argmax())
        if envied[pair] != 0:
            return None
        order.append(pair)
        envied -= envies[:, pair]
        envied[pair] = -1
    return order
