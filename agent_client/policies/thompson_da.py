"""Thompson sampling with deferred acceptance. It is this project's own, and has no proof."""

import math

from agent_client.beliefs import posterior_draws
from agent_client.estimates import Estimates, ranked
from agent_client.interface import Play, World, policy
from agent_client.parameters import Deviation, Fraction, NonNegative, Rounds
from agent_client.subprotocols import walk


@policy(lanes=True, unit_means=True)
def thompson_da(
    world: World,
    a: NonNegative = 0.15,
    p: Fraction = 0.75,
    sigma: Deviation = None,
    base: Rounds = None,
) -> Play[None]:
    """Rank by posterior draws and walk, restarting ever more rarely. Any market; unproven."""
    estimates = Estimates(world)
    draws = posterior_draws(world, estimates, sigma)
    while True:
        ranking = ranked(next(draws))
        rounds = int(base or world.agents) + math.floor(a * world.round**p)
        # Matches before a displacement count too: they correct beliefs that would otherwise
        # lock in a worse stable matching.
        yield from walk(world, ranking, rounds, estimates.learn)
