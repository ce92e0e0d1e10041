"""The score of a batch of trials. Nothing in it depends on how holds cut up the rounds."""

import numpy as np
from numpy.typing import NDArray

from market_server.play.lane_markets import Array, LaneMarkets
from market_server.play.measures import MEASURES, TALLIES, Stretches, Totals
from market_server.play.sample_paths import GRID, Sums, scramble
from market_server.play.trace import Trace
from market_server.play.user_functions import UserMeasure

CHECKPOINTS = 200
# About as many proposals, and pairs of an agent and an arm, as stay in the cache.
_PROPOSALS, _PAIRS = 2**16, 2**21


class Ledger:
    """Counts each agent's rounds by state: 0 to K − 1 matched to that arm, K passed, K+1 blocked.

    Stretches are counted many at a time, since an array operation costs more than its elements.
    """

    def __init__(self, markets: LaneMarkets, rounds: int, *, may_stop: bool = False) -> None:
        # Once glibc has freed a block this large, it keeps smaller ones for reuse. Until then it
        # returns the arrays of each `count` to the system, and the page faults double the cost.
        np.empty(2**23, np.uint8)
        self.markets = markets
        agents, arms, lanes = markets.agents, markets.arms, markets.lanes
        self._places = np.broadcast_to(markets.places_of_states, (agents, lanes, arms + 2)).ravel()
        self._tallies = {key: np.zeros(lanes) for key in TALLIES}
        self._counts = np.zeros((agents, lanes, arms + 2), np.int32)
        self._offsets = np.arange(agents * lanes).reshape(agents, lanes) * (arms + 2)
        # By event, which is 2 × arm + blocked. A pass is arm −1, and so comes last.
        events = np.arange(2 * arms + 2)
        self._states = np.where(events % 2, arms + 1, events // 2)
        self._codes = scramble(~events.astype(np.uint64)) | 1
        self._fingerprints = np.zeros((agents, lanes), np.uint64)
        self._tail_start = rounds - -(-rounds // 10)
        self._before_tail = np.zeros_like(self._counts)
        even = (rounds * step // CHECKPOINTS for step in range(1, CHECKPOINTS + 1))
        self._due = sorted({*even, self._tail_start} - {0}, reverse=True)
        self._backlog: list[tuple[int, Array, Array, Array]] = []
        self._longest_backlog = min(_PROPOSALS, _PAIRS // arms) // (agents * lanes)
        self._counted = 0

        self.played = 0
        self.room = self._due[-1]  # rounds to the next checkpoint, which no stretch may cross
        self.rewards = np.zeros((agents, lanes))  # replaced, never changed in place
        self.stopped_after = np.full(lanes, np.inf) if may_stop else None
        self.checkpoints: list[int] = []
        self.values: dict[str, list[Array]] = {}  # by measure and checkpoint, (rows, lanes)
        # Add to these two before the first round.
        self.traces: dict[int, Trace] = {}  # by lane
        self.user_measures: dict[str, UserMeasure] = {}

    @property
    def fingerprints(self) -> NDArray[np.uint64]:
        """(agents, lanes)"""
        self.count()
        return self._fingerprints

    @property
    def passes(self) -> Array:
        """(agents, lanes): the rounds in which the agent made no proposal."""
        self.count()
        return self._counts[..., -2]

    @property
    def used_arms(self) -> Array:
        """(lanes, arms): whether the arm has taken anyone."""
        self.count()
        return np.asarray(self._counts[..., :-2].any(axis=0))

    @property
    def reached_tail(self) -> bool:
        return self.played > self._tail_start

    def tail(self) -> NDArray[np.int32]:
        """Rounds of the last tenth, or of all so far before it, as (agents, lanes, arms + 1).

        The last column counts those without an arm.
        """
        self.count()
        counts = self._counts - self._before_tail if self.reached_tail else self._counts.copy()
        counts[..., -2] += counts[..., -1]
        return counts[..., :-1]

    def record(
        self, rounds: int, arms: Array, blocked: Array, cutoffs: Array, rewards: Sums
    ) -> None:
        """Enter a stretch of equal rounds. It keeps the arrays, which must not change."""
        self.rewards = self.rewards + rewards
        self.played += rounds
        self.room -= rounds
        self._backlog.append((self.played, arms, blocked, cutoffs))
        if not self.room:
            self._reach_checkpoint()
        elif len(self._backlog) > 1 + self._longest_backlog:
            self.count()

    def stop(self, lanes: Array) -> None:
        """Note that a platform has returned in these lanes."""
        assert self.stopped_after is not None
        self.stopped_after[lanes] = self.played
        for lane in self.traces.keys() & lanes.tolist():
            self.traces[lane].stopped_after = self.played

    def catch_up(self) -> None:
        """Do now, while the agents think, what the next stretch would otherwise keep them for."""
        if len(self._backlog) > self._longest_backlog:
            self.count()

    def count(self) -> None:
        """Count every stretch that has been entered."""
        if not self._backlog:
            return
        ends, arms, blocked, cutoffs = zip(*self._backlog, strict=True)
        bounds = np.array([self._counted, *ends], np.uint64)
        # (stretches, agents, lanes), worked out in the smallest numbers that serve
        events = (2 * np.array(arms, np.int16) + np.array(blocked)).astype(np.intp)
        rounds = np.diff(bounds).astype(np.int32)
        cells = self._offsets + self._states.take(events)
        np.add.at(self._counts.ravel(), cells.ravel(), rounds.repeat(self._offsets.size))
        stretches = Stretches(
            markets=self.markets,
            rounds=rounds.astype(float),
            ends=np.array(ends, np.int32),
            places=self._places.take(cells),
            cutoffs=np.array(cutoffs, self.markets.small),
        )
        for key, update in TALLIES.items():
            self._tallies[key] = update(self._tallies[key], stretches)
        # Round t weighs scramble(t) − scramble(t − 1), so a stretch's weights telescope.
        weights = np.diff(scramble(bounds))
        self._fingerprints += np.einsum("s,sal->al", weights, self._codes.take(events))
        for measure in self.user_measures.values():
            measure.add(rounds, events)
        for lane, trace in self.traces.items():
            trace.add(bounds, events[..., lane])
        self._backlog.clear()
        self._counted = self.played

    def checkpoint(self) -> None:
        """Take every measure as it now stands."""
        if self.checkpoints[-1:] == [self.played]:
            return
        self.count()
        self.checkpoints.append(self.played)
        now = Totals(
            markets=self.markets,
            rounds=self.played,
            counts=self._counts,
            tallies=self._tallies,
            stopped_after=self.stopped_after,
        )
        for key, definition in MEASURES.items():
            if (value := definition.value(now)) is not None:
                self.values.setdefault(key, []).append(value)
        for key, measure in self.user_measures.items():
            if (value := measure.value) is not None:
                self.values.setdefault(key, []).append(value)

    def _reach_checkpoint(self) -> None:
        self._due.pop()
        self.room = self._due[-1] - self.played if self._due else 0
        earned = np.rint(np.fmod(self.rewards * GRID, 2.0**63)).astype(np.int64).view(np.uint64)
        self._fingerprints += earned * (scramble(self.played) | 1)
        self.checkpoint()
        for lane, trace in self.traces.items():
            trace.checkpoint(self._fingerprints[:, lane])
        if self.played == self._tail_start:
            self._before_tail = self._counts.copy()
