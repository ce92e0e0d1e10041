"""Centralized UCB (Liu, Mania and Jordan 2020), with Thompson sampling in place of UCB."""

from agent_client.beliefs import posterior_draws
from agent_client.draws import Betas
from agent_client.estimates import Estimates, ranked
from agent_client.interface import Play, World, policy
from agent_client.parameters import Deviation


@policy(feedback="central", lanes=True, unit_means=True)
def centralized_ts(world: World, sigma: Deviation = None) -> Play[None]:
    """Submit a ranking by posterior draws, and take the arm that the server assigns."""
    estimates = Estimates(world)
    for draws in posterior_draws(world, estimates, sigma, Betas(world)):
        estimates.learn((yield ranked(draws)))
