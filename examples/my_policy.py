# my_policy.py
from agent_client import estimate_index, round_robin, walk


def explore(world, samples=40):
    """Try every arm in turn, then settle by deferred acceptance."""
    index = yield from estimate_index(world)

    totals = [0.0] * world.arms
    for turn in range(samples * max(world.agents, world.arms)):
        outcome = yield round_robin(world, index, turn)
        if outcome.matched:
            totals[outcome.arm] += outcome.reward

    ranking = sorted(range(world.arms), key=lambda arm: -totals[arm])
    yield from walk(world, ranking)
