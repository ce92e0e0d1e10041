"""Conflict-avoiding UCB (Liu, Ruan, Mania and Jordan 2021)."""

from collections.abc import Callable

import numpy as np

from agent_client.draws import uniforms
from agent_client.estimates import Estimates, Shortlist
from agent_client.interface import Array, Outcome, Play, World, policy
from agent_client.parameters import Fraction, NonNegative


@policy(feedback="public", lanes=True)
def ca_ucb(world: World, gamma: NonNegative = 0.75, lambda_: Fraction = 0.2) -> Play[None]:
    """UCB among the arms that could have been won last round; repeats with chance lambda."""
    estimates = Estimates(world)
    return avoid_conflicts(
        world, lambda_, lambda: estimates.ucb(gamma, world.round), estimates.learn
    )


def avoid_conflicts(
    world: World, delay: float, scores: Callable[[], Array], learn: Callable[[Outcome], None]
) -> Play[None]:
    assert world.arm_ranks is not None
    # winnable[arm, 1 + holder], where an empty arm's holder is -1.
    winnable = np.ones((world.arms, world.agents + 1), bool)
    winnable[:, 1:] = world.arm_ranks >= world.arm_ranks[:, world.identity, None]
    rows = 1 + np.arange(world.arms) * (world.agents + 1)
    coins = uniforms(world)
    arm = (next(coins) * world.arms).astype(int)
    while True:
        outcome = yield arm
        learn(outcome)
        choice = Shortlist(winnable.take(rows + outcome.winners)).best(scores())
        arm = np.where(next(coins) < delay, arm, choice)
