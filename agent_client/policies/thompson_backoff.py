"""thompson-da, backing off from arms that keep blocking. This project's own, with no proof."""

import math
from itertools import count

import numpy as np

from agent_client.beliefs import posterior_draws
from agent_client.estimates import Estimates
from agent_client.interface import Array, Outcome, Play, World, policy
from agent_client.parameters import Deviation, Fraction, NonNegative, Positive, Rounds
from agent_client.subprotocols import walk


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
    estimates = Estimates(world)
    draws = posterior_draws(world, estimates, sigma)
    strikes = np.zeros((world.lanes, world.arms), int)
    hopes = np.full((world.lanes, world.arms), -np.inf)
    for restart in count(1):
        # An arm is due at every 2^⌊strikes / patience⌋-th restart. All agents count the same
        # restarts, so they come back to their arms together: leaving a worse stable matching
        # takes several of them at once.
        due = strikes // patience <= _trailing_zeros(restart)
        # An arm keeps its best draw until it is due, so exploring it is put off and not lost.
        hopes = np.maximum(hopes, next(draws))
        ranking = np.lexsort((-hopes, ~due))  # by hope, but arms that are not due go last
        hopes[due] = -np.inf

        rounds = int(base or world.agents) + math.floor(a * world.round**p)
        outcomes: list[Outcome] = []
        yield from walk(world, ranking, rounds, outcomes.append)

        for outcome in outcomes:
            estimates.learn(outcome)
            # Only when due, or an agent with nowhere else to go would strike arms out for good.
            strikes += due & _proposed(world, outcome, outcome.blocked)
        strikes[_proposed(world, outcomes[-1], outcomes[-1].matched)] = 0


def _trailing_zeros(number: int) -> int:
    """How many times 2 divides the number."""
    return (number & -number).bit_length() - 1


def _proposed(world: World, outcome: Outcome, where: Array) -> Array:
    """(lanes, arms): true at the arm proposed to, in the lanes that `where` marks."""
    marks: Array = (outcome.arm[:, None] == np.arange(world.arms)) & where[:, None]
    return marks
