"""The score of a batch of trials. Nothing in it depends on how holds cut up the rounds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_server.play.lane_markets import Array, LaneMarkets
from market_server.play.measures import MARKS, MEASURES, Rounds, Standing
from market_server.play.sample_paths import Sums

CHECKPOINTS = 200
_MASK = 2**64 - 1
# About as many proposals, and pairs of an agent and an arm, as stay in the cache.
_PROPOSALS, _PAIRS = 2**15, 2**21


def scramble(value: Any) -> Any:
    """SplitMix64: a 64-bit number that looks unrelated to its neighbours'. Or an array of them."""
    value = (value + 1) * 0x9E3779B97F4A7C15 & _MASK
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 & _MASK
    value = (value ^ value >> 27) * 0x94D049BB133111EB & _MASK
    return value ^ value >> 31


class Ledger:
    """Counts each agent's rounds by slot: 0 to K − 1 matched to that arm, K passed, K+1 blocked.

    Stretches are counted many at a time, since an array operation costs more than its elements.
    """

    def __init__(self, markets: LaneMarkets, rounds: int) -> None:
        self.markets = markets
        agents, arms, lanes = markets.agents, markets.arms, markets.lanes
        self._places = np.broadcast_to(markets.places_of_slots, (agents, lanes, arms + 2)).ravel()
        self._marked = {key: np.zeros(lanes, np.int64) for key in MARKS}
        self._counts = np.zeros((agents, lanes, arms + 2), np.int32)
        self._offsets = np.arange(agents * lanes).reshape(agents, lanes) * (arms + 2)
        # By event, which is 2 × arm + blocked. A pass is arm −1, and so comes last.
        events = np.arange(2 * arms + 2)
        self._slots = np.where(events % 2, arms + 1, events // 2)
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
        self.checkpoints: list[int] = []
        self.values: dict[str, list[Array]] = {}  # by measure and checkpoint, (rows, lanes)

    @property
    def fingerprints(self) -> NDArray[np.uint64]:
        """(agents, lanes)"""
        self._count()
        return self._fingerprints

    def record(
        self, rounds: int, arms: Array, blocked: Array, cutoffs: Array, rewards: Sums
    ) -> None:
        """Enter a stretch of equal rounds. It keeps the arrays, which must not change."""
        self.rewards = self.rewards + rewards
        self.played += rounds
        self.room -= rounds
        self._backlog.append((self.played, arms, blocked, cutoffs))
        if not self.room:
            self._due.pop()
            self.room = self._due[-1] - self.played if self._due else 0
            earned = np.rint(self.rewards * 2**24).astype(np.int64).view(np.uint64)
            self._fingerprints += earned * (scramble(self.played) | 1)
            self.checkpoint()
            if self.played == self._tail_start:
                self._before_tail = self._counts.copy()
        elif len(self._backlog) > 1 + self._longest_backlog:
            self._count()

    def catch_up(self) -> None:
        """Do now, while the agents think, what the next stretch would otherwise keep them for."""
        if len(self._backlog) > self._longest_backlog:
            self._count()

    def checkpoint(self) -> None:
        if self.checkpoints[-1:] != [self.played]:
            self._count()
            self.checkpoints.append(self.played)
            now = Standing(self.markets, self.played, self._counts, self._marked)
            for key, definition in MEASURES.items():
                if (value := definition.value(now)) is not None:
                    self.values.setdefault(key, []).append(value)

    def tail(self) -> NDArray[np.int32]:
        """Rounds of the last tenth, or of all so far before it, as (agents, lanes, arms + 1).

        The last column counts those without an arm.
        """
        self._count()
        counts = self._counts - self._before_tail if self.reached_tail else self._counts.copy()
        counts[..., -2] += counts[..., -1]
        return counts[..., :-1]

    @property
    def reached_tail(self) -> bool:
        return self.played > self._tail_start

    def _count(self) -> None:
        if not self._backlog:
            return
        ends, arms, blocked, cutoffs = zip(*self._backlog, strict=True)
        bounds = np.array([self._counted, *ends], np.uint64)
        # (stretches, agents, lanes), worked out in the smallest numbers that serve
        events = (2 * np.array(arms, np.int16) + np.array(blocked)).astype(np.intp)
        rounds = np.diff(bounds).astype(np.int32)
        cells = self._offsets + self._slots.take(events)
        np.add.at(self._counts.ravel(), cells.ravel(), rounds.repeat(self._offsets.size))
        stretches = Rounds(self.markets, self._places.take(cells), np.array(cutoffs))
        for key, mark in MARKS.items():
            self._marked[key] += rounds @ mark(stretches)
        # Round t weighs scramble(t) − scramble(t − 1), so a stretch's weights telescope.
        weights = np.diff(scramble(bounds))
        self._fingerprints += np.einsum("s,sal->al", weights, self._codes.take(events))
        self._backlog.clear()
        self._counted = self.played
