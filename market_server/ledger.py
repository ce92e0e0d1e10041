"""The score of a batch of trials. Nothing in it depends on how holds cut up the rounds."""

import numpy as np
from numpy.typing import NDArray

from market_server.market import Market

CHECKPOINTS = 200
_MASK = 2**64 - 1


def scramble(value: int) -> int:
    """SplitMix64: a 64-bit number that looks unrelated to its neighbours'."""
    value = (value + 1) * 0x9E3779B97F4A7C15 & _MASK
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 & _MASK
    value = (value ^ value >> 27) * 0x94D049BB133111EB & _MASK
    return value ^ value >> 31


class Ledger:
    """Counts each agent's rounds by slot: 0 to K − 1 matched to that arm, K passed, K+1 blocked."""

    def __init__(self, market: Market, stable: NDArray[np.intp], lanes: int, rounds: int) -> None:
        agents, arms = market.means.shape
        self._means = np.pad(market.means, ((0, 0), (0, 2)))  # (agents, slots)
        self._benchmark = self._means[np.arange(agents), stable][:, None]  # 0 with no stable arm
        self._counts = np.zeros((agents, lanes, arms + 2), np.int32)
        self._offsets = np.arange(agents * lanes).reshape(agents, lanes) * (arms + 2)
        self._codes = np.array([scramble(~code) | 1 for code in range(2 * arms + 2)], np.uint64)
        self._arms = arms
        self._mark = scramble(0)
        self._tail_start = rounds - -(-rounds // 10)
        self._before_tail = np.zeros_like(self._counts)
        even = (rounds * step // CHECKPOINTS for step in range(1, CHECKPOINTS + 1))
        self._due = sorted({*even, self._tail_start} - {0}, reverse=True)

        self.played = 0
        self.rewards = np.zeros((agents, lanes))
        self.fingerprints = np.zeros((agents, lanes), np.uint64)
        self.checkpoints: list[int] = []
        self.regret: list[NDArray[np.float64]] = []  # each (agents, lanes)
        self.collision_regret: list[NDArray[np.float64]] = []

    @property
    def room(self) -> int:
        """The rounds to the next checkpoint, which no stretch may cross; 0 at the end."""
        return self._due[-1] - self.played if self._due else 0

    def record(
        self,
        rounds: int,
        arms: NDArray[np.intp],
        blocked: NDArray[np.bool],
        rewards: NDArray[np.float64],
    ) -> None:
        """Enter a stretch of equal rounds. The arrays are (agents, lanes); a pass is arm K."""
        slots = np.where(blocked, self._arms + 1, arms)
        self._counts.reshape(-1)[self._offsets + slots] += rounds
        self.rewards += rewards
        self.played += rounds
        # Round t weighs scramble(t) − scramble(t − 1), so a stretch's weights telescope.
        before, self._mark = self._mark, scramble(self.played)
        self.fingerprints += self._codes[2 * arms + blocked] * (self._mark - before & _MASK)
        if self.played == self._due[-1]:
            self._due.pop()
            earned = np.rint(self.rewards * 2**24).astype(np.int64).view(np.uint64)
            self.fingerprints += earned * (self._mark | 1)
            self.checkpoint()
            if self.played == self._tail_start:
                self._before_tail = self._counts.copy()

    def checkpoint(self) -> None:
        if self.checkpoints[-1:] != [self.played]:
            gained = (self._counts * self._means[:, None]).sum(axis=-1)
            self.checkpoints.append(self.played)
            self.regret.append(self.played * self._benchmark - gained)
            self.collision_regret.append(self._counts[..., -1] * self._benchmark)

    def tail(self) -> NDArray[np.int32]:
        """Rounds of the last tenth, or of all so far before it, as (agents, lanes, arms + 1).

        The last column counts those without an arm.
        """
        counts = self._counts - self._before_tail if self.reached_tail else self._counts.copy()
        counts[..., -2] += counts[..., -1]
        return counts[..., :-1]

    @property
    def reached_tail(self) -> bool:
        return self.played > self._tail_start
