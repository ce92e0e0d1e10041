"""Policies, and the client that plays them. These names are all that a policy needs."""

from agent_client import _name_clash  # noqa: F401
from agent_client.draws import uniforms
from agent_client.estimates import Estimates, ranked
from agent_client.interface import Hold, Outcome, PlatformOutcome, World, policy
from agent_client.matching import deferred_acceptance
from agent_client.subprotocols import communicate, estimate_index, round_robin, walk
from protocol.messages import PASS

__all__ = [
    "PASS",
    "Estimates",
    "Hold",
    "Outcome",
    "PlatformOutcome",
    "World",
    "communicate",
    "deferred_acceptance",
    "estimate_index",
    "policy",
    "ranked",
    "round_robin",
    "uniforms",
    "walk",
]
