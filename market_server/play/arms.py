"""The rule of a round: whom each arm takes, in all lanes at once.

Proposals and ranks are (agents, lanes). An arm's *cutoff* is the rank of the last agent that it
took if it is full, and N if it has a free seat. It blocks exactly those whom it ranks below that.
Arms that break ties or learn first make strict ranks of their own for the round.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from market_server.markets.rewards import Rewards
from market_server.play.lane_markets import (
    Array,
    LaneMarkets,
    arms_means_of_agents,
    ranks_of_agents,
)
from market_server.play.sample_paths import SamplePaths, scramble
from market_server.play.settings import Settings
from market_server.play.user_functions import Arm, UserArmPolicy
from protocol.arrays import AGENT
from protocol.messages import PASS
from protocol.usercode.code import UserCode

_FEW_PAIRS = 400  # up to here, it is quicker to look at all pairs than to follow each agent


class Acceptance:
    """A pass is a proposal to arm −1, which ranks everyone first."""

    def __init__(self, markets: LaneMarkets) -> None:
        self.markets = markets
        agents, arms, lanes = markets.agents, markets.arms, markets.lanes
        self.table = markets.flat(ranks_of_agents, 0)
        # Each arm of each lane is a cell of a flat (1 + arms, lanes) array.
        self._vacant = np.full((1 + arms) * lanes, agents, AGENT)
        self._of_lane = np.tile(lanes + np.arange(lanes), (agents, 1))
        self._stride = np.array(lanes)
        seats = np.ones((1 + arms, lanes), np.intp)
        seats[1:] = markets.by_lane(lambda market: market.capacities, 1)
        self._last_seats = seats.ravel() - 1

    def ranks(self, arms: Array) -> Array:
        """Each agent's true rank at the arm that it proposes to."""
        entries: Array = self.markets.entries + arms
        return self.table.take(entries)

    def resolve(self, arms: Array, ranks: Array) -> tuple[Array, Array]:
        """Who is blocked, (agents, lanes), and the cutoffs, (arms, lanes)."""
        cells = arms * self._stride + self._of_lane
        cutoffs = self._cutoffs(cells.ravel(), ranks.ravel())
        return ranks > cutoffs[cells], cutoffs.reshape(-1, self.markets.lanes)[1:]

    def blocked_in_order(self, arms: Array, true_ranks: Array, keys: Array) -> Array:
        """Who is blocked if arms prefer low keys, and of equal keys the first-listed agent."""
        ranks = keys.argsort(axis=0, kind="stable").argsort(axis=0).astype(AGENT)
        passed_or_refused = (arms < 0) | (true_ranks > self.markets.agents)
        return self.resolve(arms, np.where(passed_or_refused, true_ranks, ranks))[0]

    def winners(self, cutoffs: Array, arms: Array, blocked: Array) -> Array:
        """(lanes, arms): the agent at each true cutoff, or -1. Of tied ones, the last-listed."""
        markets = self.markets
        if not markets.arms_have_ties:
            by_rank, rows = self._by_rank
            return by_rank.take(rows + cutoffs.T)
        last = (
            (arms != PASS) & ~blocked & (self.ranks(arms) == np.take_along_axis(cutoffs, arms, 0))
        )
        agents, lanes = last.nonzero()
        winners = np.full((markets.lanes, markets.arms), -1, AGENT)
        np.maximum.at(winners, (lanes, arms[last]), agents.astype(AGENT))
        return winners

    def deferred_acceptance(self, rankings: Array, strict_ranks: Array | None = None) -> Array:
        """(agents, lanes): the agent-optimal matching for (agents, lanes, arms) rankings.

        All agents of all lanes propose at once, and the blocked move one down their ranking.
        `strict_ranks`, (agents, lanes, arms), stands in for true ranks that have ties.
        """
        agents, lanes, arms = rankings.shape
        if agents * arms <= _FEW_PAIRS and max(agents, arms) < 126 and not self.markets.has_seats:
            ranks = self.markets.ranks if strict_ranks is None else strict_ranks.swapaxes(1, 2)
            return self._accept_by_pairs(rankings, np.broadcast_to(ranks, (agents, arms, lanes)))
        choices = np.full((agents, lanes, arms + 1), PASS, rankings.dtype)
        choices[..., :arms] = rankings
        at = np.arange(0, choices.size, arms + 1)
        table, entries, of_lane = self.table, self.markets.entries.ravel(), self._of_lane.ravel()
        if strict_ranks is not None:
            table, entries = np.insert(strict_ranks, 0, 0, axis=-1), at + 1
        proposed = choices.take(at).astype(np.intp)
        cells, ranks = proposed * lanes + of_lane, table.take(entries + proposed)
        cutoffs = self._cutoffs(cells, ranks)
        while len(movers := (ranks > cutoffs.take(cells)).nonzero()[0]):
            at[movers] = moved = at.take(movers) + 1
            tried = choices.take(moved).astype(np.intp)
            cells[movers] = their_cells = tried * lanes + of_lane.take(movers)
            ranks[movers] = their_ranks = table.take(entries.take(movers) + tried)
            if self.markets.has_seats:
                cutoffs = self._cutoffs(cells, ranks)
            else:  # only the blocked have left, and they set no cutoff
                np.minimum.at(cutoffs, their_cells, their_ranks)
        return choices.take(at).astype(np.intp).reshape(agents, lanes)

    def _accept_by_pairs(self, rankings: Array, ranks: Array) -> Array:
        """Each agent takes its best arm whose cutoff it meets, until no cutoff moves.

        Arrays are (agents, arms, lanes) bytes. A negated flag is 255, which rules its pair out.
        """
        agents, lanes, arms = rankings.shape
        ranks, (cells, in_order) = ranks.astype(np.uint8, order="C"), self._pairs
        places = np.empty((agents, arms, lanes), np.uint8)
        places.ravel()[np.multiply(rankings.ravel(), lanes, dtype=np.intp) + cells] = in_order
        cutoffs, before = np.full((arms, lanes), agents, np.uint8), b""
        while before != (before := cutoffs.tobytes()):
            best = np.minimum.reduce(places | -(ranks > cutoffs).view(np.uint8), 1, keepdims=True)
            elsewhere = -(places != best).view(np.uint8)
            cutoffs = np.minimum.reduce(ranks | elsewhere, 0, initial=agents)
        chosen = np.minimum.reduce(in_order[:arms, None] | elsewhere, 1)
        return np.asarray(chosen.view(np.int8), np.intp)  # 255 becomes a pass

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """For each entry of flat rankings: its agent's and lane's cell at arm 0, and its place."""
        markets = self.markets
        agent, lane, place = np.indices((markets.agents, markets.lanes, markets.arms))
        return (agent * markets.arms * markets.lanes + lane).ravel(), place.astype(np.uint8).ravel()

    def _cutoffs(self, cells: Array, ranks: Array) -> Array:
        if not self.markets.has_seats:
            cutoffs = self._vacant.copy()
            np.minimum.at(cutoffs, cells, ranks)
            return cutoffs
        # In one sorted list of all proposals, an arm's last seat lies so far past its first.
        stride = self.markets.agents + 2
        floors = np.arange(len(self._vacant) + 1) * stride
        keys = np.sort(np.append(cells * stride + ranks, floors[-1]))
        last = keys.take(keys.searchsorted(floors[:-1]) + self._last_seats, mode="clip")
        return np.asarray(np.minimum(last - floors[:-1], self._vacant), AGENT)

    @cached_property
    def _by_rank(self) -> tuple[Array, Array]:
        """The agent of each rank, (lanes, arms, agents + 1), and where each arm's row begins."""
        rankings = self.markets.by_lane(lambda market: market.arm_rankings.astype(AGENT))
        table = np.pad(rankings, ((0, 0), (0, 0), (0, 1)), constant_values=-1)
        return table, np.arange(0, table.size, table.shape[-1]).reshape(table.shape[:2])


class RandomTies:
    """In each round, an arm puts the agents that it ranks equally in a random order.

    The order is a hash of the seed, the trial, the arm and the round, so it has no state.
    """

    def __init__(self, acceptance: Acceptance, settings: Settings, trials: Sequence[int]) -> None:
        self._acceptance, markets = acceptance, acceptance.markets
        seeds = [[settings.derive("ties", t, arm) for t in trials] for arm in range(markets.arms)]
        self._seeds = np.array(seeds, np.uint64)  # (arms, lanes)
        self._agents = np.arange(markets.agents, dtype=np.uint64)[:, None]

    def blocked(self, arms: Array, true_ranks: Array, round: int) -> Array:
        lots = scramble(scramble(np.take_along_axis(self._seeds, arms, 0) + round) + self._agents)
        return self._acceptance.blocked_in_order(arms, true_ranks, _keys(true_ranks, lots))

    def table(self, round: int) -> Array:
        """(agents, lanes, arms): every arm's strict ranks in this round."""
        markets = self._acceptance.markets
        lots = scramble(scramble(self._seeds + round) + self._agents[..., None])
        ranks = _keys(markets.ranks, lots).argsort(axis=0, kind="stable").argsort(axis=0)
        refused = markets.ranks > markets.agents
        return np.where(refused, markets.ranks, ranks).astype(AGENT).swapaxes(1, 2)


def _keys(ranks: Array, lots: Array) -> Array:
    """They sort by rank, and then by lot."""
    return np.asarray(ranks.astype(np.uint64) << 48 | lots >> 16)


# An agent taken n times with mean reward m scores m + sqrt(width × ln t / n).
WIDTHS = {"leader": 0.0, "ucb": 1.5}


class LearningArms:
    """Arrays are (agents, lanes), and about the arm that each agent proposes to."""

    def __init__(
        self, acceptance: Acceptance, rewards: Rewards, settings: Settings, trials: Sequence[int]
    ) -> None:
        self._acceptance, self._settings, self._trials = acceptance, settings, trials
        self._markets = markets = acceptance.markets
        self._means = markets.flat(arms_means_of_agents, np.nan)
        # An agent has one arm at most, so a stream for each agent serves all arms.
        self._paths = SamplePaths(rewards, settings, markets.agents, trials, "arms")
        pairs = markets.agents * markets.lanes
        self._taken, self._earned = np.zeros((2, pairs * (1 + markets.arms)))
        self._offsets = 1 + np.arange(pairs).reshape(markets.agents, -1) * (1 + markets.arms)
        self.total = np.zeros(self._offsets.shape)  # of all arms; replaced, never changed in place

    def blocked(self, arms: Array, true_ranks: Array, round: int) -> Array:
        """Arms prefer the untried, then high scores."""
        pairs, width = self._offsets + arms, WIDTHS[str(self._settings.arm_policy)]
        taken = self._taken[pairs]
        tries = np.maximum(taken, 1)
        scores = self._earned[pairs] / tries + np.sqrt(width * math.log(round) / tries)
        scores[taken == 0] = np.inf
        return self._acceptance.blocked_in_order(arms, true_ranks, -scores)

    def learn(self, arms: Array, blocked: Array, rounds: int) -> None:
        pairs, means = self._offsets + arms, self._means[self._markets.entries + arms]
        means[blocked] = np.nan
        rewards = self._paths.draw(means, arms, rounds)
        self._taken[pairs] += rounds * ~blocked
        self._earned[pairs] += rewards
        self.total = self.total + rewards


class UserArms(LearningArms):
    """The user's function decides for each arm that has more proposers than seats."""

    def __init__(
        self, acceptance: Acceptance, rewards: Rewards, settings: Settings, trials: Sequence[int]
    ) -> None:
        super().__init__(acceptance, rewards, settings, trials)
        assert isinstance(settings.arm_policy, UserCode)
        self._policy, markets = UserArmPolicy(settings.arm_policy), acceptance.markets
        seats = markets.by_lane(lambda market: market.capacities)
        self._seats = np.broadcast_to(seats, (markets.lanes, markets.arms))

    def blocked(self, arms: Array, true_ranks: Array, round: int) -> Array:
        markets = self._markets
        blocked: Array = true_ranks > markets.agents  # the refused
        willing = (arms != PASS) & ~blocked
        cells = arms + np.arange(markets.lanes) * markets.arms
        counts = np.bincount(cells[willing], minlength=self._seats.size)
        agents, lanes = (willing & (counts > self._seats.ravel()).take(cells)).nonzero()
        crowds: dict[int, list[int]] = {}
        for cell, agent in zip(cells[agents, lanes].tolist(), agents.tolist(), strict=True):
            crowds.setdefault(cell, []).append(agent)
        with self._policy.imports:
            for cell, proposers in crowds.items():
                lane, index = divmod(cell, markets.arms)
                seats = self._seats.item(lane, index)
                arm = partial(self._arm, lane, index, proposers, round)
                taken = self._policy.taken(arm, proposers, seats)
                for agent in proposers:
                    blocked[agent, lane] = agent not in taken
        return blocked

    def _arm(self, lane: int, index: int, proposers: list[int], round: int) -> Arm:
        pairs = self._offsets[:, lane] + index
        matches, rewards = self._taken.take(pairs).astype(int), self._earned.take(pairs)
        matches.setflags(write=False)
        rewards.setflags(write=False)
        return Arm(
            index=index,
            seats=self._seats.item(lane, index),
            proposers=proposers.copy(),
            round=round,
            matches=matches,
            rewards=rewards,
            _seed=partial(self._settings.derive, f"arm policy {round}", self._trials[lane], index),
        )
