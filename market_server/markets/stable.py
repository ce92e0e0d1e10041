"""Stable matchings, by Gale and Shapley's deferred acceptance.

A matching is an array with each agent's arm position, or -1 for an agent that has none.
"""

import numpy as np
from numpy.typing import NDArray

from market_server.markets.market import Market


def agent_optimal(market: Market) -> NDArray[np.intp]:
    """(agents,): the stable matching that every agent likes best."""
    holders = _propose_in_turn(market.agent_rankings, market.arm_ranks)  # (arms,)
    matching = np.full(len(market.agents), -1, dtype=np.intp)
    matching[holders[holders >= 0]] = np.flatnonzero(holders >= 0)
    return matching


def arm_optimal(market: Market) -> NDArray[np.intp]:
    """(agents,): the stable matching that every arm likes best."""
    return _propose_in_turn(market.arm_rankings, np.argsort(market.agent_rankings))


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


def _propose_in_turn(rankings: NDArray[np.intp], ranks: NDArray[np.intp]) -> NDArray[np.intp]:
    """(receivers,): the proposer that each ends with, or -1.

    One large market can take a million proposals of which each waits for the last. Plain
    Python does those fifty times faster than the array steps above.
    """
    untried = [iter(ranking) for ranking in rankings.tolist()]
    rank = ranks.tolist()
    holders = [-1] * len(rank)
    free = list(range(len(untried)))
    while free:
        proposer = free.pop()
        for receiver in untried[proposer]:
            holder = holders[receiver]
            if holder < 0 or rank[receiver][proposer] < rank[receiver][holder]:
                holders[receiver] = proposer
                if holder >= 0:
                    free.append(holder)
                break
    return np.array(holders, dtype=np.intp)
