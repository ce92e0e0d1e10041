"""Policies that leak what `public` and `central` tell them. `check` must fail every one."""

import numpy as np

from agent_client import estimate_index, policy

public = policy(feedback="public", lanes=True)
central = policy(feedback="central", lanes=True)


def _watch(world, choose):
    """Copies start on arms of their own, so they need never collide."""
    arms = np.full(world.lanes, world.identity % world.arms)
    while True:
        arms = choose((yield arms)) % world.arms


def _rank(world, turn):
    """Rankings begin at a random arm, and turn by `turn(outcome, first choices)`."""
    first = np.array([rng.integers(world.arms) for rng in world.rngs])
    while True:
        outcome = yield (first[:, None] + np.arange(world.arms)) % world.arms
        first = (first + turn(outcome, first)) % world.arms


@public
def free_in_every_lane(world):
    def choose(outcome):
        return np.where(outcome.blocked, (outcome.winners < 0).all(axis=0).argmax(), outcome.arm)

    return _watch(world, choose)


@public
def first_lanes_winners(world):
    return _watch(world, lambda outcome: outcome.arm + (outcome.winners[0, -1] >= 0))


@public
def counts_every_lanes_winners(world):
    return _watch(world, lambda o: o.arm + ((o.winners >= 0).sum() < world.lanes * world.agents))


@public
def highest_winner(world):
    return _watch(world, lambda o: o.arm + (o.winners.max(axis=0)[o.arm] != world.identity))


@public
def neighbours_winners(world):
    def choose(outcome):
        return np.where(outcome.blocked, outcome.winners[::-1].argmin(axis=1), outcome.arm)

    return _watch(world, choose)


@public
def only_the_first_agent(world):
    return _watch(world, lambda o: o.arm + (o.blocked if world.identity else o.blocked.any()))


SEEN = {}


@policy(feedback="public")
def global_winners(world):
    arm = world.identity % world.arms
    SEEN.clear()
    while True:
        outcome = yield arm
        winners = SEEN.setdefault(world.round, outcome.winners)
        if outcome.blocked:
            arm = int(np.argmin(winners))


@central
def any_second_choice(world):
    return _rank(world, lambda outcome, first: (outcome.arm != first).any())


@central
def all_first_choices(world):
    return _rank(world, lambda outcome, first: (outcome.arm == first).all())


@central
def first_lanes_assignment(world):
    return _rank(world, lambda outcome, first: outcome.arm[0] - first)


@central
def anyone_left_out(world):
    return _rank(world, lambda outcome, first: (outcome.arm < 0).any())


@central
def best_reward_of_all(world):
    return _rank(world, lambda outcome, first: outcome.reward.max() < 0.5)


@central
def pooled_ranking(world):
    totals = np.ones(world.arms)
    while True:
        outcome = yield np.tile(np.argsort(-totals), (world.lanes, 1))
        totals[outcome.arm] += outcome.reward - 0.6


# Only markets that differ from lane to lane show these.


@policy(feedback="public", lanes=True, ranks_by_lane=True)
def first_lanes_ranks(world):
    return _watch(world, lambda o: o.arm * 0 + world.arm_ranks[0, :, world.identity].argmin())


@policy(feedback="public", lanes=True, ranks_by_lane=True)
def closed_anywhere(world):
    return _watch(world, lambda o: o.arm + world.closed.any(axis=0)[o.arm])


@policy(feedback="public", lanes=True, ranks_by_lane=True)
def most_seats_anywhere(world):
    return _watch(world, lambda o: o.arm + (world.capacities.max(axis=0)[o.arm] == 1))


@policy(lanes=True, needs=("one-seat", "no-refusals"))
def first_lanes_index(world):
    index = yield from estimate_index(world)
    while True:
        yield (index[0] + world.round) % world.arms
