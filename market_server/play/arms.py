"""The rule of a round: whom each arm takes, in all lanes at once.

Proposals and ranks are (agents, lanes). An arm's *cutoff* is the rank of the last agent that it
took if it is full, and N if it has a free seat. It blocks exactly those whom it ranks below that.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from market_server.play.lane_markets import (
    Array,
    LaneMarkets,
    arms_means_of_agents,
    ranks_of_agents,
)
from market_server.play.sample_paths import SamplePaths
from market_server.play.settings import Settings
from protocol.arrays import AGENT
from protocol.messages import PASS


class Acceptance:
    """A pass is a proposal to arm −1, which ranks everyone first."""

    def __init__(self, markets: LaneMarkets) -> None:
        self._markets = markets
        agents, arms, lanes = markets.agents, markets.arms, markets.lanes
        self._ranks = markets.flat(ranks_of_agents, 0)
        # Each arm of each lane is a cell of a flat (1 + arms, lanes) array.
        self._vacant = np.full((1 + arms) * lanes, agents, AGENT)
        self._of_lane = np.tile(lanes + np.arange(lanes), (agents, 1))
        seats = np.ones((1 + arms, lanes), np.intp)
        seats[1:] = markets.by_lane(lambda market: market.capacities, 1)
        self._last_seats = seats.ravel() - 1

    def ranks(self, arms: Array) -> Array:
        """Each agent's true rank at the arm that it proposes to."""
        entries: Array = self._markets.entries + arms
        return self._ranks.take(entries)

    def resolve(self, arms: Array, ranks: Array) -> tuple[Array, Array]:
        """Who is blocked, (agents, lanes), and the cutoffs, (arms, lanes)."""
        lanes = self._markets.lanes
        cells = arms * lanes + self._of_lane
        cutoffs = self._cutoffs(cells.ravel(), ranks.ravel())
        return ranks > cutoffs.take(cells), cutoffs[lanes:].reshape(-1, lanes)

    def winners(self, cutoffs: Array) -> Array:
        """(lanes, arms): the agent at each true cutoff, or -1."""
        by_rank, rows = self._by_rank
        return by_rank.take(rows + cutoffs.T)

    def deferred_acceptance(self, rankings: Array) -> Array:
        """(agents, lanes): the agent-optimal matching for (agents, lanes, arms) rankings.

        All agents of all lanes propose at once, and the blocked move one down their ranking.
        """
        agents, lanes, arms = rankings.shape
        choices = np.full((agents, lanes, arms + 1), PASS, rankings.dtype)
        choices[..., :arms] = rankings
        at = np.arange(0, choices.size, arms + 1)
        entries, of_lane = self._markets.entries.ravel(), self._of_lane.ravel()
        proposed = choices.take(at).astype(np.intp)
        cells, ranks = proposed * lanes + of_lane, self._ranks.take(entries + proposed)
        cutoffs = self._cutoffs(cells, ranks)
        while len(movers := (ranks > cutoffs.take(cells)).nonzero()[0]):
            at[movers] = moved = at.take(movers) + 1
            tried = choices.take(moved).astype(np.intp)
            cells[movers] = their_cells = tried * lanes + of_lane.take(movers)
            ranks[movers] = their_ranks = self._ranks.take(entries.take(movers) + tried)
            if self._markets.has_seats:
                cutoffs = self._cutoffs(cells, ranks)
            else:  # only the blocked have left, and they set no cutoff
                np.minimum.at(cutoffs, their_cells, their_ranks)
        return choices.take(at).astype(np.intp).reshape(agents, lanes)

    def _cutoffs(self, cells: Array, ranks: Array) -> Array:
        if not self._markets.has_seats:
            cutoffs = self._vacant.copy()
            np.minimum.at(cutoffs, cells, ranks)
            return cutoffs
        # In one sorted list of all proposals, an arm's last seat lies so far past its first.
        stride = self._markets.agents + 2
        floors = np.arange(len(self._vacant) + 1) * stride
        keys = np.sort(np.append(cells * stride + ranks, floors[-1]))
        last = keys.take(keys.searchsorted(floors[:-1]) + self._last_seats, mode="clip")
        return np.asarray(np.minimum(last - floors[:-1], self._vacant), AGENT)

    @cached_property
    def _by_rank(self) -> tuple[Array, Array]:
        """The agent of each rank, (lanes, arms, agents + 1), and where each arm's row begins."""
        rankings = self._markets.by_lane(lambda market: market.arm_rankings.astype(AGENT))
        table = np.pad(rankings, ((0, 0), (0, 0), (0, 1)), constant_values=-1)
        return table, np.arange(0, table.size, table.shape[-1]).reshape(table.shape[:2])


# An agent taken n times with mean reward m scores m + sqrt(width × ln t / n).
WIDTHS = {"leader": 0.0, "ucb": 1.5}


class LearningArms:
    """Arrays are (agents, lanes), and about the arm that each agent proposes to."""

    def __init__(self, markets: LaneMarkets, settings: Settings, trials: Sequence[int]) -> None:
        self._markets, self._width = markets, WIDTHS[settings.arm_policy]
        self._means = markets.flat(arms_means_of_agents, np.nan)
        # An agent has one arm at most, so a stream for each agent serves all arms.
        self._paths = SamplePaths(markets.rewards, settings, markets.agents, trials, "arm rewards")
        pairs = markets.agents * markets.lanes
        self._taken, self._earned = np.zeros((2, pairs * (1 + markets.arms)))
        self._offsets = 1 + np.arange(pairs).reshape(markets.agents, -1) * (1 + markets.arms)

    def ranks(self, arms: Array, true_ranks: Array, round: int) -> Array:
        """Ranks by the arms' scores: the untried first, and the first-listed agent on a tie."""
        pairs = self._offsets + arms
        taken = self._taken[pairs]
        tries = np.maximum(taken, 1)
        scores = self._earned[pairs] / tries + np.sqrt(self._width * math.log(round) / tries)
        scores[taken == 0] = np.inf
        ranks = (-scores).argsort(axis=0, kind="stable").argsort(axis=0).astype(AGENT)
        # Nothing is learned of a pass or a refusal.
        return np.where((arms < 0) | (true_ranks > self._markets.agents), true_ranks, ranks)

    def learn(self, arms: Array, blocked: Array, rounds: int) -> None:
        pairs, means = self._offsets + arms, self._means[self._markets.entries + arms]
        means[blocked] = np.nan
        self._taken[pairs] += rounds * ~blocked
        self._earned[pairs] += self._paths.draw(means, rounds)
