"""Arms that choose among their proposers by the rewards that they have had from them."""

import math
from collections.abc import Sequence

import numpy as np

from market_server.play.lane_markets import Array, LaneMarkets, arms_means_of_agents
from market_server.play.sample_paths import SamplePaths
from market_server.play.settings import Settings
from protocol.arrays import AGENT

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
