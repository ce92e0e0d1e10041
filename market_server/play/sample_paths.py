"""Rewards, as a function of the seed, the trial, the agent, the round and the mean."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_server.markets.rewards import Rewards
from market_server.play.settings import Settings
from market_server.play.user_functions import Side, UserRewards

Floats = NDArray[np.float64]
Sums = Floats | NDArray[np.bool]

# Multiples of 2^-24 add up exactly, so a sum is the same however holds cut it into stretches.
GRID = 2.0**24
EXACT_BELOW = 2.0**29
_BUFFER = 2**19
_AHEAD = 32
_MASK = 2**64 - 1


def scramble(value: Any) -> Any:
    """SplitMix64: a 64-bit number that looks unrelated to its neighbours'. Or an array of them."""
    value = (value + 1) * 0x9E3779B97F4A7C15 & _MASK
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 & _MASK
    value = (value ^ value >> 27) * 0x94D049BB133111EB & _MASK
    return value ^ value >> 31


class SamplePaths:
    """One stream of noise per agent and lane, spent at one draw a round, matched or not.

    So all policies meet common random numbers.
    """

    def __init__(
        self,
        rewards: Rewards,
        settings: Settings,
        agents: int,
        trials: Sequence[int],
        side: Side = "agents",
    ) -> None:
        self._rewards = rewards
        self._function = rewards.function and UserRewards(rewards.function, side)
        purpose = "rewards" if side == "agents" else "arm rewards"
        # The runs of a pack have the same trial ids, so their lanes share the streams.
        distinct, which = np.unique(trials, return_inverse=True)
        self._lanes = None if distinct.tolist() == list(trials) else which
        self._streams = [
            np.random.Generator(np.random.PCG64(settings.derive(purpose, trial, agent)))
            for agent in range(agents)
            for trial in distinct.tolist()
        ]
        block = min(max(64, _BUFFER // (agents * len(trials))), settings.rounds)
        self._noise = np.empty((agents, len(distinct), block))
        self._spent = self._block = block
        self._first_round = 1 - block  # of the noise at hand
        self._ahead: list[Floats] = []  # the noise of the next few rounds, the nearest last
        self._streak = 0  # how many stretches in a row have been single rounds

    def draw(self, means: Floats, arms: NDArray[np.intp], rounds: int) -> Sums:
        """The sum of the next `rounds` rewards, all as (agents, lanes). NaN earns nothing."""
        if rounds == 1 and self._spent < self._block and not self._function:  # most stretches
            if not self._ahead:
                self._look_ahead()
            self._spent += 1
            return self._sample(means, self._ahead.pop())
        self._ahead, self._streak = [], 0
        total = np.zeros(means.shape)
        while rounds:
            if self._spent == self._block:
                self._refill()
            noise = self._noise[..., self._spent : self._spent + rounds]
            noise = noise if self._lanes is None else noise.take(self._lanes, 1)
            rewards: Sums
            if self._function:
                round = self._first_round + self._spent
                rewards = np.rint(self._function.sample(means, noise, arms, round) * GRID) / GRID
            else:
                rewards = self._sample(means[..., None], noise)
            total += rewards[..., 0] if rounds == 1 else rewards.sum(axis=-1)
            self._spent += noise.shape[-1]
            rounds -= noise.shape[-1]
        return total

    def _look_ahead(self) -> None:
        """A round's numbers lie far apart in memory, so several rounds are gathered at once."""
        count = min(1 + self._streak, _AHEAD)
        self._streak += count
        noise = self._noise[..., self._spent : self._spent + count].transpose(2, 0, 1).copy()
        self._ahead = list(noise if self._lanes is None else noise.take(self._lanes, 2))[::-1]

    def _refill(self) -> None:
        rows = self._noise.reshape(len(self._streams), -1)
        for stream, row in zip(self._streams, rows, strict=True):
            if self._rewards.family == "gaussian":
                # Box-Muller, since NumPy may change its own normals from release to release.
                u, v = stream.random((row.size, 2)).T
                row[:] = np.sqrt(-2 * np.log1p(-u)) * np.cos(2 * np.pi * v)
            else:
                stream.random(out=row)
        if self._function:
            np.maximum(rows, 2.0**-54, out=rows)  # so that a uniform is never 0
        self._spent = 0
        self._first_round += self._block

    def _sample(self, means: Floats, noise: Floats) -> Sums:
        if self._rewards.family == "bernoulli":
            return noise < means
        if self._rewards.sigma is not None:
            values = means + self._rewards.sigma * noise
        else:
            # Beta(a, 1) above a mean of 1/2 and Beta(1, b) below it: their quantiles are powers.
            high = means >= 0.5
            power = np.minimum(means, 1 - means) / np.maximum(means, 1 - means)
            values = np.where(high, (1 - noise) ** power, 1 - noise**power)
        return np.where(np.isnan(means), 0, np.rint(values * GRID) / GRID)
