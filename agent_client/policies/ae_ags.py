"""Adaptive exploration with arm-guided Gale-Shapley (Kong, Tang, Li, Lu, Lui and Li 2025).

This is the centralized version: their Algorithms 1 to 3.
"""

import math

import numpy as np

from agent_client.estimates import Estimates
from agent_client.interface import Array, Hold, PlatformPlay, World, policy
from agent_client.parameters import Horizon, NonNegative
from agent_client.subprotocols import ONE_TO_ONE
from protocol.limits import MAX_HOLD
from protocol.messages import PASS

_LAST = 2.0**50  # above any number of matches times the number of arms


@policy(feedback="platform", lanes=True, needs=(*ONE_TO_ONE, "known-arms"))
def ae_ags(world: World, horizon: Horizon, width: NonNegative = 6) -> PlatformPlay[None]:
    """Arms propose, and an agent takes the least tried that may be its best. Allows ties."""
    estimates, better = Estimates(world), Better(world)
    gale_shapley = ArmGuidedGaleShapley(world)
    while True:
        matching = gale_shapley(estimates.matches, better)
        if gale_shapley.final.all():
            break
        estimates.learn((yield matching))
        radius = np.sqrt(width * math.log(horizon) / estimates.matches)
        radius[estimates.matches < 1] = np.inf
        means = estimates.means()
        better.update(lower=means - radius, upper=means + radius)
    while True:
        yield Hold(matching, MAX_HOLD)


class Better:
    """The paper's comparison matrices. A *row* is one agent in one lane.

    A set of arms is a flag for each, padded so that it can be read eight flags at a time.
    """

    def __init__(self, world: World) -> None:
        self._arms, rows = world.arms, world.lanes * world.agents
        self.set_size = 8 * math.ceil(world.arms / 8)
        # _above[row, j, k] is Better(i, k, j). The last row stands for nobody.
        self._above = np.zeros((rows + 1, world.arms, self.set_size), bool)
        self._words = self._above.reshape(-1, self.set_size).view(np.uint64)
        # (arms, arms, rows), since comparing is quickest along a long last axis.
        self._undecided = np.ones((world.arms, world.arms, rows), bool)

    def update(self, lower: Array, upper: Array) -> None:
        """Line 4 of Algorithm 3, for (lanes, agents, arms) bounds. A verdict is for good."""
        lower, upper = (bound.reshape(-1, self._arms).T.copy() for bound in (lower, upper))
        found = (upper[:, None] < lower) & self._undecided
        if found.any():
            low, high, rows = np.unravel_index(np.flatnonzero(found), found.shape)
            self._above[rows, low, high] = True
            self._undecided[low, high, rows] = self._undecided[high, low, rows] = False

    def dominated(self, pairs: Array, rows: Array, available: Array) -> Array:
        """For each pair, row × arms + arm, whether the row has a better arm available."""
        common = self._words.take(pairs, axis=0) & available.view(np.uint64).take(rows, axis=0)
        found: Array = common[:, 0] != 0
        for word in range(1, common.shape[1]):
            found |= common[:, word] != 0
        return found


class ArmGuidedGaleShapley:
    """Algorithm 2, in which all free arms of all lanes propose at once. Numbers are its lines.

    An agent chooses among the arms that now propose to it. Line 6 also lets it choose one that it
    has turned away, but that arm may be with another agent by then.
    """

    def __init__(self, world: World) -> None:
        assert world.arm_ranks is not None
        lanes, agents, arms = world.lanes, world.agents, world.arms
        lots = np.array([rng.random((arms, agents)) for rng in world.rngs])  # they break ties
        rankings = np.lexsort((lots, world.arm_ranks))  # (lanes, arms, agents)
        # An arm that all agents have turned away ends at the row of nobody, which takes every arm.
        self._nobody = lanes * agents
        rows = np.full((lanes, arms, agents + 1), self._nobody)
        rows[..., :-1] = rankings + agents * np.arange(lanes)[:, None, None]
        self._rows = rows.ravel()
        # These two are (lanes × arms,), and so is all that is about an arm below.
        self._first_places = np.arange(0, rows.size, agents + 1)
        self._arms = np.tile(np.arange(arms), lanes)
        # A matching that the comparisons alone decide would be found again in every round.
        self.final: Array = np.zeros(lanes, bool)

    def __call__(self, matches: Array, better: Better) -> Array:
        """The matching, (lanes, agents), for the counts of matches, (lanes, agents, arms)."""
        lanes, agents, arms = matches.shape
        order = np.zeros((self._nobody + 1, arms))  # the least tried first, then the lowest
        order[:-1] = (np.floor(matches) * arms + np.arange(arms)).reshape(-1, arms)
        available = np.zeros((self._nobody + 1, better.set_size), bool)
        had_a_choice = np.zeros(len(self._arms), bool)
        places = self._first_places.copy()
        while True:
            rows = self._rows.take(places)  # 3
            pairs = rows * arms + self._arms
            available.ravel()[rows * better.set_size + self._arms] = True  # 4
            dominated = better.dominated(pairs, rows, available)  # 5
            keys = order.take(pairs) + _LAST * dominated
            least = np.full(self._nobody + 1, np.inf)
            np.minimum.at(least, rows, keys)  # 6
            rejected = keys > least.take(rows)
            if not np.count_nonzero(rejected):
                break
            had_a_choice |= rejected & ~dominated
            places += rejected  # 8
        self.final = ~np.asarray(had_a_choice.reshape(lanes, arms).any(axis=1))
        np.copyto(self._first_places, places, where=self.final.repeat(arms))
        matching = np.full(self._nobody + 1, PASS)
        matching[rows] = self._arms
        return matching[:-1].reshape(lanes, agents)
