"""Centralized UCB (Liu, Mania and Jordan 2020)."""

from agent_client.estimates import Estimates, ranked
from agent_client.interface import Play, World, policy
from agent_client.parameters import NonNegative


@policy(feedback="central", lanes=True)
def centralized_ucb(world: World, gamma: NonNegative = 0.75) -> Play[None]:
    """Submit a ranking by UCB, and take the arm that the server assigns."""
    estimates = Estimates(world)
    while True:
        estimates.learn((yield ranked(estimates.ucb(gamma, world.round))))
