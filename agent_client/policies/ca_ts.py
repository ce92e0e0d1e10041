"""Conflict-avoiding Thompson sampling (Kong, Yin and Li 2022)."""

from agent_client.beliefs import posterior_draws
from agent_client.draws import uniforms
from agent_client.estimates import Estimates
from agent_client.interface import Outcome, Play, World, policy
from agent_client.parameters import Deviation, Fraction
from agent_client.policies.ca_ucb import avoid_conflicts


@policy(feedback="public", lanes=True, unit_means=True, ranks_by_lane=True)
def ca_ts(world: World, lambda_: Fraction = 0.1, sigma: Deviation = None) -> Play[None]:
    """ca-ucb with a fresh posterior draw in place of UCB."""
    estimates = Estimates(world)
    draws = posterior_draws(world, estimates, sigma)
    coins = uniforms(world)

    def learn(outcome: Outcome) -> None:
        if sigma is None:  # a reward r is a success with chance r
            outcome = outcome._replace(reward=(next(coins) < outcome.reward).astype(float))
        estimates.learn(outcome)

    return avoid_conflicts(world, lambda_, lambda: next(draws), learn)
