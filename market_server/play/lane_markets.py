"""The markets of a batch's lanes, as arrays. They share their shape and family of rewards."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_server.markets.market import Market, evenly_spaced
from market_server.markets.stable import agent_optimal, arm_optimal
from protocol.arrays import AGENT

Array = NDArray[Any]
Table = Callable[[Market], Array]


class LaneMarkets:
    """Where all lanes have one market, an axis of lanes has length 1.

    An agent's *slot* in a round is its arm if it was matched, K if it passed and K + 1 if it was
    blocked. An arm's *place* is where the agent ranks it, from 0; having none is place K.
    """

    def __init__(self, markets: Sequence[Market], arms_learn: bool = False) -> None:
        positions: dict[Market, int] = {}
        self._which = np.array([positions.setdefault(m, len(positions)) for m in markets])
        self.distinct = list(positions)
        self.lanes = len(markets)
        self.agents, self.arms = markets[0].means.shape
        self.rewards = markets[0].rewards
        self.has_seats = any(market.has_seats for market in self.distinct)
        self.arms_have_means = arms_learn or all(m.arm_means is not None for m in self.distinct)
        # A proposal's entry in a flat table is its arm plus this offset, (agents, lanes).
        rows = self._which * self.agents + np.arange(self.agents)[:, None]
        self.entries = 1 + rows * (1 + self.arms)

    def by_lane(self, table: Table, axis: int = 0) -> Array:
        """What `table` gives for each lane's market, stacked along `axis`."""
        stacked = np.stack([table(market) for market in self.distinct], axis)
        return stacked if len(self.distinct) == 1 else stacked.take(self._which, axis)

    def flat(self, table: Table, for_a_pass: float) -> Array:
        """An (agents, arms) table of each market, for looking up `entries + arms`."""
        stacked = np.stack([table(market) for market in self.distinct])
        return np.pad(stacked, ((0, 0), (0, 0), (1, 0)), constant_values=for_a_pass).ravel()

    @cached_property
    def means(self) -> Array:
        """(agents, lanes, slots)"""
        return np.pad(self.by_lane(lambda market: market.means, 1), ((0, 0), (0, 0), (0, 2)))

    @cached_property
    def arm_means(self) -> Array:
        """(agents, lanes, arms): what the arm gets from the agent."""
        return self.by_lane(arms_means_of_agents, 1)

    @cached_property
    def optimal(self) -> Array:
        """(agents, lanes): the agent-optimal stable matching, with -1 for no arm."""
        return self.by_lane(agent_optimal, 1)

    @cached_property
    def optimal_means(self) -> Array:
        """(agents, lanes): the mean of each agent's best stable arm, or 0."""
        return self._at(self.means, self.optimal)

    @cached_property
    def pessimal_means(self) -> Array:
        """(agents, lanes): that of its worst."""
        return self._at(self.means, self.by_lane(arm_optimal, 1))

    @cached_property
    def ranks(self) -> Array:
        """(agents, arms, lanes)"""
        return self.by_lane(ranks_of_agents, 2)

    @cached_property
    def places(self) -> Array:
        """(agents, arms, lanes)"""
        return self.by_lane(lambda market: market.agent_rankings.argsort().astype(AGENT), 2)

    @cached_property
    def places_of_slots(self) -> Array:
        """(agents, lanes, slots)"""
        return np.pad(
            self.places.swapaxes(1, 2), ((0, 0), (0, 0), (0, 2)), constant_values=self.arms
        )

    @cached_property
    def optimal_places(self) -> Array:
        """(agents, lanes)"""
        return self._at(self.places_of_slots, self.optimal)

    def _at(self, by_slot: Array, matching: Array) -> Array:
        """(agents, lanes): the entries of an (agents, lanes, slots) table in a matching."""
        return np.take_along_axis(by_slot, matching[..., None], axis=-1)[..., 0]


def ranks_of_agents(market: Market) -> Array:
    """(agents, arms): the agent's rank at the arm. A refusal is N + 1, below an empty seat's N."""
    return np.where(market.refused, len(market.agents) + 1, market.arm_ranks.T).astype(AGENT)


def arms_means_of_agents(market: Market) -> Array:
    """(agents, arms)"""
    if market.arm_means is None:
        return evenly_spaced(len(market.agents))[market.arm_ranks.T]
    return market.arm_means.T
