"""The markets of a batch's lanes, as arrays. They share their shape."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_server.markets.market import Market, evenly_spaced
from market_server.markets.tied import stable_bounds
from protocol.arrays import AGENT
from protocol.messages import PASS

Array = NDArray[Any]
Table = Callable[[Market], Array]


class LaneMarkets:
    """Where all lanes have one market, an axis of lanes has length 1.

    An agent's *state* in a round is its arm if it was matched, K if it passed and K + 1 if it was
    blocked. An arm's *place* is how many arms the agent strictly prefers; having none is place K.
    What ties leave unknown is NaN, and so is every measure that is made from it.
    """

    def __init__(self, markets: Sequence[Market], arms_learn: bool = False) -> None:
        positions: dict[Market, int] = {}
        self.which = np.array([positions.setdefault(m, len(positions)) for m in markets])
        self.distinct = list(positions)  # a lane's market is distinct[which[lane]]
        self.lanes = len(markets)
        self.agents, self.arms = markets[0].means.shape
        self.has_seats = any(market.has_seats for market in self.distinct)
        self.arms_have_ties = any(map(arms_have_ties, self.distinct))
        self.arms_have_means = arms_learn or all(m.arm_means is not None for m in self.distinct)
        # A proposal's entry in a flat table is its arm plus this offset, (agents, lanes).
        rows = self.which * self.agents + np.arange(self.agents)[:, None]
        self.entries = 1 + rows * (1 + self.arms)
        # Ranks and places are compared for every pair in every round: small numbers are quickest.
        self.small = np.int8 if max(self.agents, self.arms) < 126 else np.int16

    def by_lane(self, table: Table, axis: int = 0) -> Array:
        """What `table` gives for each lane's market, stacked along `axis`."""
        stacked = np.stack([table(market) for market in self.distinct], axis)
        return stacked if len(self.distinct) == 1 else stacked.take(self.which, axis)

    def flat(self, table: Table, for_a_pass: float) -> Array:
        """An (agents, arms) table of each market, for looking up `entries + arms`."""
        stacked = np.stack([table(market) for market in self.distinct])
        return np.pad(stacked, ((0, 0), (0, 0), (1, 0)), constant_values=for_a_pass).ravel()

    @cached_property
    def means(self) -> Array:
        """(agents, lanes, states)"""
        return np.pad(self.by_lane(lambda market: market.means, 1), ((0, 0), (0, 0), (0, 2)))

    @cached_property
    def arm_means(self) -> Array:
        """(agents, lanes, arms): what the arm gets from the agent."""
        return self.by_lane(arms_means_of_agents, 1)

    @cached_property
    def ranks(self) -> Array:
        """(agents, arms, lanes)"""
        return self.by_lane(ranks_of_agents, 2).astype(self.small)

    @cached_property
    def places(self) -> Array:
        """(agents, arms, lanes)"""
        return self.by_lane(lambda market: market.agent_ranks, 2).astype(self.small)

    @cached_property
    def places_of_states(self) -> Array:
        """(agents, lanes, states)"""
        places = self.places.swapaxes(1, 2)
        return np.pad(places, ((0, 0), (0, 0), (0, 2)), constant_values=self.arms)

    @cached_property
    def highest_means(self) -> Array:
        """(agents, lanes): each agent's highest mean in any stable matching. No arm counts as 0."""
        return self._by_agent(lambda market: stable_bounds(market).highest, np.nan)

    @cached_property
    def lowest_means(self) -> Array:
        """(agents, lanes): its lowest."""
        return self._by_agent(lambda market: stable_bounds(market).lowest, np.nan)

    @cached_property
    def optimal(self) -> Array:
        """(agents, lanes): an agent-optimal stable matching, with -1 for no arm."""
        return self._by_agent(lambda market: stable_bounds(market).optimal, PASS)

    @cached_property
    def optimal_places(self) -> Array:
        """(agents, lanes)"""
        return np.take_along_axis(self.places_of_states, self.optimal[..., None], axis=-1)[..., 0]

    @cached_property
    def has_optimal(self) -> Array:
        """(lanes,): whether `optimal` means anything."""
        return self.by_lane(lambda market: np.array(stable_bounds(market).optimal is not None))

    @cached_property
    def has_one_optimal(self) -> Array:
        """(lanes,): whether it is also the only such matching."""
        several = self.by_lane(lambda market: np.array(stable_bounds(market).several_optimal))
        return np.asarray(self.has_optimal & ~several)

    def _by_agent(self, table: Callable[[Market], Array | None], unknown: float) -> Array:
        def filled(market: Market) -> Array:
            values = table(market)
            return np.full(self.agents, unknown) if values is None else values

        return self.by_lane(filled, 1)


def ranks_of_agents(market: Market) -> Array:
    """(agents, arms): the agent's rank at the arm. A refusal is N + 1, below an empty seat's N."""
    return np.where(market.refused, len(market.agents) + 1, market.arm_ranks.T).astype(AGENT)


def arms_means_of_agents(market: Market) -> Array:
    """(agents, arms)"""
    if market.arm_means is None:
        return evenly_spaced(len(market.agents))[market.arm_ranks.T]
    return market.arm_means.T


def arms_have_ties(market: Market) -> bool:
    return market.has_ties and bool((np.diff(np.sort(market.arm_ranks)) == 0).any())
