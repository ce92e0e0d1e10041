"""Conflict-avoiding Thompson sampling (Kong, Yin and Li 2022)."""

from agent_client.draws import betas, uniforms
from agent_client.estimates import Estimates
from agent_client.interface import Outcome, Play, World, policy
from agent_client.parameters import Fraction
from agent_client.policies.ca_ucb import avoid_conflicts


@policy(feedback="public", lanes=True, unit_means=True)
def ca_ts(world: World, lambda_: Fraction = 0.1) -> Play[None]:
    """ca-ucb with a fresh posterior draw in place of UCB."""
    estimates = Estimates(world)
    coins = uniforms(world)

    def learn(outcome: Outcome) -> None:
        estimates.learn(outcome._replace(reward=(next(coins) < outcome.reward).astype(float)))

    return avoid_conflicts(world, lambda_, lambda: betas(world, *estimates.posterior()), learn)
