"""Market classes: serial dictatorship ⊂ SPC ⊂ α-condition ⊂ general."""

import numpy as np
from numpy.typing import NDArray

from market_server.markets.market import Market
from market_server.markets.stable import agent_optimal


def classify(market: Market) -> str | None:
    """The narrowest class that the market is in. None with seats or refusals, which have none."""
    if market.has_seats or market.has_refusals:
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
