"""Optimistic walks that back off. This project's own, with no proof."""

import math

import numpy as np

from agent_client.backoff import Backoff
from agent_client.beliefs import bounds
from agent_client.draws import normals
from agent_client.estimates import Estimates
from agent_client.interface import Play, World, policy
from agent_client.parameters import Deviation, Fraction, NonNegative, Positive, Rounds


@policy(lanes=True, unit_means=True)
def ucb_backoff(
    world: World,
    z: NonNegative = 3.5,
    a: NonNegative = 0.06,
    p: Fraction = 0.67,
    patience: Positive = 4,
    sigma: Deviation = None,
    base: Rounds = None,
) -> Play[None]:
    """Walk by upper bounds, but be wary of arms that it cannot keep. Any market; unproven."""
    estimates, backoff = Estimates(world), Backoff(world, patience)
    wary = np.zeros((world.lanes, world.arms))  # for how many more of the arm's due restarts
    for noise in normals(world):
        # Optimism about an arm that displaces the agent would set off the same chain of
        # displacements at each restart, for a few rewards' worth of learning. It gets a fair draw.
        optimism = max(z, math.sqrt(math.log(world.round)))
        scores = bounds(estimates, np.where(wary > 0, noise, optimism), sigma)
        wary -= backoff.due

        before = estimates.matches.copy()
        rounds = int(base or world.agents) + math.floor(a * world.round**p)
        yield from backoff.walk(scores, rounds, estimates)
        wary[backoff.struck & (estimates.matches > before)] = patience
        wary[backoff.kept] = 0
