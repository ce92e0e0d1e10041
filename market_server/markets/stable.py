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


def deferred_acceptance(
    rankings: NDArray[np.integer], arm_ranks: NDArray[np.intp]
) -> NDArray[np.intp]:
    """(lanes, agents): the agent-optimal matching of each lane.

    `rankings` is (lanes, agents, arms), arms best first; `arm_ranks` is (arms, agents).
    All agents of all lanes propose at once, and the blocked move one down their ranking.
    """
    lanes, agents, arms = rankings.shape
    # Every ranking ends in one more arm, -1, which blocks nobody: that is being unmatched.
    choices = np.full((lanes, agents, arms + 1), -1, dtype=np.intp)
    choices[..., :arms] = rankings
    ranks = np.zeros((arms + 1, agents), dtype=np.intp)
    ranks[:arms] = arm_ranks
    # Flat tables, (lanes * agents * (arms + 1),), leave few operations for the loop.
    rank_at = ranks.take(choices * agents + np.arange(agents)[:, None]).ravel()
    slot_at = (choices + np.arange(1, lanes * (arms + 1) + 1, arms + 1)[:, None, None]).ravel()
    at = np.arange(0, choices.size, arms + 1)  # (lanes * agents,)
    best = np.full(lanes * (arms + 1), agents, dtype=np.intp)  # the best rank that each arm has had
    while True:
        slot, rank = slot_at[at], rank_at[at]
        np.minimum.at(best, slot, rank)
        blocked = best[slot] < rank
        if not np.count_nonzero(blocked):
            return choices.take(at).reshape(lanes, agents)
        at += blocked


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
