"""More leaks at `public` and `central`, written after the scenes were settled."""

import numpy as np

from agent_client import Hold, policy
from agent_client.draws import betas
from agent_client.estimates import Estimates, ranked

public = policy(feedback="public", lanes=True, ranks_by_lane=True)
central = policy(feedback="central", lanes=True)


def _rank(world, scores):
    estimates = Estimates(world)
    while True:
        estimates.learn((yield ranked(scores(estimates))))


@public
def rivals_favourites_pooled(world):
    held, arms = np.zeros(world.arms), np.full(world.lanes, world.identity % world.arms)
    while True:
        outcome = yield arms
        held += ((outcome.winners >= 0) & (outcome.winners != world.identity)).sum(axis=0)
        arms = np.where(outcome.blocked, held.argmin(), arms)


@public
def settled_when_no_lane_changes(world):
    before, arms = None, np.full(world.lanes, world.identity % world.arms)
    while True:
        winners = (yield arms).winners
        arms = (arms + np.array_equal(winners, before)) % world.arms
        before = winners


@public
def everyone_matched_everywhere(world):
    arms = np.full(world.lanes, world.identity % world.arms)
    while True:
        yield arms
        arms = (arms + (world.matching >= 0).all()) % world.arms


@public
def winners_of_a_cut_hold(world):
    arms = np.full(world.lanes, world.identity % world.arms)
    while True:
        arms = (yield Hold(arms, 15)).winners.argmin(axis=1)


@public
def winners_read_across(world):
    arms = np.full(world.lanes, world.identity % world.arms)
    while True:
        outcome = yield arms
        taken = outcome.winners.ravel().reshape(world.arms, -1).T >= 0
        arms = np.where(outcome.blocked, taken.argmin(axis=1), arms)


@public
def mean_rank_over_lanes(world):
    arms = world.arm_ranks[..., world.identity].mean(axis=0).argmin()
    while True:
        yield arms


@public
def only_the_last_agent(world):
    arms = np.full(world.lanes, world.identity % world.arms)
    while True:
        blocked = (yield arms).blocked
        last = world.identity == world.agents - 1
        arms = (arms + (blocked.any() if last else blocked)) % world.arms


RIVALS = set()


@policy(feedback="public")
def global_rivals(world):
    RIVALS.clear()
    arm = world.identity % world.arms
    while True:
        outcome = yield arm
        if outcome.blocked:
            RIVALS.add((arm, outcome.winners[arm]))
            arm = (arm + len(RIVALS)) % world.arms


@central
def assignments_counted_over_lanes(world):
    return _rank(world, lambda e: e.means() + np.sqrt(2 / e.matches.max(axis=0)))


@central
def posterior_of_the_next_lane(world):
    def scores(estimates):
        wins, losses = estimates.posterior()
        return betas(world, wins, np.roll(losses, -1, axis=0) if world.round > 160 else losses)

    return _rank(world, scores)


@central
def sorted_down_the_lanes(world):
    return _rank(world, lambda e: np.sort(e.ucb(1, world.round), axis=0))


@central
def freezes_when_all_agree(world):
    def scores(estimates):
        sure = (estimates.matches.max(axis=1) > 60).all()
        return estimates.means() if sure else estimates.ucb(2, world.round)

    return _rank(world, scores)


LAST = {}


@policy(feedback="central")
def global_assignment(world):
    ranking = world.rng.permutation(world.arms)
    while True:
        outcome = yield ranking
        if outcome.arm != ranking[0] and LAST.get("round") != world.round:
            LAST["round"], ranking = world.round, np.roll(ranking, 1)
