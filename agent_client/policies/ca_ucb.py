"""Conflict-avoiding UCB (Liu, Ruan, Mania and Jordan 2021).

With seats it is MOCA-UCB (Wang, Guo, Yin and Li 2022).
"""

from collections.abc import Callable

import numpy as np

from agent_client.draws import uniforms
from agent_client.estimates import Estimates, Shortlist
from agent_client.interface import Array, Outcome, Play, World, policy
from agent_client.parameters import Fraction, NonNegative


@policy(feedback="public", lanes=True, ranks_by_lane=True)
def ca_ucb(world: World, gamma: NonNegative = 0.75, lambda_: Fraction = 0.2) -> Play[None]:
    """UCB among the arms that could have been won last round; repeats with chance lambda."""
    estimates = Estimates(world)
    return avoid_conflicts(
        world, lambda_, lambda: estimates.ucb(gamma, world.round), estimates.learn
    )


def avoid_conflicts(
    world: World, delay: float, scores: Callable[[], Array], learn: Callable[[Outcome], None]
) -> Play[None]:
    assert world.closed is not None
    coins, winnable = uniforms(world), _winnable(world)
    arm = _at_random(~world.closed, next(coins))
    while True:
        outcome = yield arm
        learn(outcome)
        choice = Shortlist(winnable(outcome.winners)).best(scores())
        arm = np.where(next(coins) < delay, arm, choice)


def _winnable(world: World) -> Callable[[Array], Array]:
    """From a round's winners to the open arms that would have taken this agent: (lanes, arms).

    Each had a free seat, or held this agent, or held someone whom it likes less.
    """
    assert world.arm_ranks is not None and world.closed is not None
    # table[lane, arm, 1 + winner], where the winner of an arm with a free seat is -1.
    table = np.ones((world.lanes, world.arms, 1 + world.agents), bool)
    own_ranks = world.arm_ranks[np.arange(world.lanes), :, world.identity]
    table[..., 1:] = world.arm_ranks >= own_ranks[..., None]
    table[world.closed] = False
    rows = np.arange(1, 1 + table.size, 1 + world.agents).reshape(world.lanes, world.arms)
    return lambda winners: table.take(rows + winners)


def _at_random(allowed: Array, coin: Array) -> Array:
    """In each lane, the allowed arm that a uniform coin falls on."""
    place = (coin * allowed.sum(axis=1)).astype(int)
    return Shortlist(allowed).best(allowed.cumsum(axis=1) > place[:, None])
