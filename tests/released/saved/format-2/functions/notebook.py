"""A notebook's cell, whose policies are pickled beside it. Any edit changes their fingerprints."""

from functools import partial

import numpy as np

from agent_client import Hold, estimate_index, policy, round_robin, walk
from agent_client.estimates import Estimates, ranked


@policy(lanes=True, needs=["one-seat", "no-refusals"])
def explore(world, samples=1):
    estimates = Estimates(world)
    index = yield from estimate_index(world)
    for turn in range(samples * world.arms):
        estimates.learn((yield Hold(round_robin(world, index, turn), 2)))
    world.record(means=np.round(estimates.means(), 2))
    yield from walk(world, ranked(estimates.means()))


class WinStay:
    def __init__(self, world):
        self.arm, self.arms = int(world.rng.integers(world.arms)), world.arms

    def choose(self):
        return self.arm

    def observe(self, outcome):
        if not outcome.reward:
            self.arm = (self.arm + 1) % self.arms


POLICIES = {"partial": partial(explore, samples=2), "class": WinStay}
