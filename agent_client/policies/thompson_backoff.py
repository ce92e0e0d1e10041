"""thompson-da, backing off from arms that keep blocking. This project's own, with no proof."""

import math

import numpy as np

from agent_client.backoff import Backoff
from agent_client.beliefs import posterior_draws
from agent_client.estimates import Estimates
from agent_client.interface import Play, World, policy
from agent_client.parameters import Deviation, Fraction, NonNegative, Positive, Rounds


@policy(lanes=True, unit_means=True)
def thompson_backoff(
    world: World,
    a: NonNegative = 0.1,
    p: Fraction = 0.75,
    patience: Positive = 2,
    sigma: Deviation = None,
    base: Rounds = None,
) -> Play[None]:
    """As thompson-da, but try arms that keep blocking ever more rarely. Any market; unproven."""
    estimates, backoff = Estimates(world), Backoff(world, patience)
    hopes = np.full((world.lanes, world.arms), -np.inf)
    for draws in posterior_draws(world, estimates, sigma):
        # An arm keeps its best draw until it is due, so exploring it is put off and not lost.
        scores = np.maximum(hopes, draws)
        hopes = np.where(backoff.due, -np.inf, scores)
        rounds = int(base or world.agents) + math.floor(a * world.round**p)
        yield from backoff.walk(scores, rounds, estimates)
