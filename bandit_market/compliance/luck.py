"""All that a trial holds in store for the agent: its rewards, and what strangers do.

It follows from the trial and from the agent's own play in it, whatever the other lanes are.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bandit_market.compliance.scenes import ARMS, Batch, Scene, Trial
from market_server.markets.market import evenly_spaced
from market_server.play.lane_markets import Array
from protocol.messages import PASS

_BLOCK = 256  # rounds drawn at once
_GRAIN = 2**24  # as the server's, so that sums are exact in any order


class Luck(NamedTuple):
    """Of one round."""

    rewards: Array  # (agents, lanes, arms): what a match would pay
    whims: Array  # (agents, lanes, arms): how much a stranger wants each arm, from 0 to 1
    busy: Array  # (agents, lanes): whether it proposes of its own accord
    contested: Array  # (1, lanes): whether the arm's favourite comes for the agent's arm


def luck_of(scene: Scene, trials: Batch, seed: int) -> Iterator[Luck]:
    for blocks in zip(*(_blocks(scene, trial, seed) for trial in trials), strict=True):
        yield from map(Luck, *(np.stack(lanes, axis=2) for lanes in zip(*blocks, strict=True)))


def strangers_play(luck: Luck, wanted: Array, arm_ranks: Array, central: bool) -> Array:
    """(agents, lanes, 1 or arms): what a stranger proposes in each seat.

    They see the arm that the agent wants, and keep off it unless it is contested. A policy that
    guessed well could do the same, so all this can happen in a true run.
    """
    aimed = wanted[:, None] == np.arange(ARMS)  # (lanes, arms)
    comes = (arm_ranks == 0).T[:, None] & aimed & luck.contested[..., None]
    wishes = luck.whims - aimed + 2 * comes
    if central:
        return np.argsort(-wishes)
    return np.where(luck.busy | comes.any(axis=-1), wishes.argmax(axis=-1), PASS)[..., None]


def _blocks(scene: Scene, trial: Trial, seed: int) -> Iterator[Luck]:
    """A block of rounds at a time, with the round in place of the lane and before all else."""
    agents = len(scene.markets[0].agents)
    rng = np.random.default_rng([seed, trial.luck, agents])
    means = rng.permuted(np.tile(evenly_spaced(ARMS), (agents, 1)), axis=1)
    if trial.pays is not None:
        means[:] = trial.pays
    while True:
        coins = rng.random((_BLOCK // trial.spell, agents + 1, 1)).repeat(trial.spell, axis=0)
        rewards = (coins[:, 1:] < means).astype(float)
        if scene.fractions:
            rewards = (rewards + rng.integers(1, _GRAIN // 2, rewards.shape) * 2 / _GRAIN) / 2
        busy = rng.random((_BLOCK, agents)) < trial.busy
        yield Luck(rewards, rng.random(rewards.shape), busy, coins[:, 0] < trial.contested)
