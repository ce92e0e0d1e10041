"""Explore-then-commit (Liu, Mania and Jordan 2020), with a walk for their clearing house."""

from agent_client.estimates import Estimates, ranked
from agent_client.interface import Play, World, policy
from agent_client.parameters import Count
from agent_client.subprotocols import ONE_TO_ONE, estimate_index, round_robin, walk


@policy(lanes=True, needs=ONE_TO_ONE)
def etc(world: World, samples: Count = 200) -> Play[None]:
    """Sample every arm a fixed number of times, in turn, then walk for good."""
    estimates = Estimates(world)
    index = yield from estimate_index(world)
    for turn in range(int(samples) * max(world.agents, world.arms)):
        estimates.learn((yield round_robin(world, index, turn)))
    yield from walk(world, ranked(estimates.means()))
