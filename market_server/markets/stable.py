"""Stable matchings, by Gale and Shapley's deferred acceptance.

A matching is an array with each agent's arm position, or -1 for an agent that has none.
"""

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
