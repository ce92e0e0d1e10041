"""Policies, and the client that plays them. These names are all that a policy needs."""

from agent_client import _name_clash  # noqa: F401
from agent_client.interface import Hold, Outcome, World, policy
from agent_client.subprotocols import communicate, estimate_index, round_robin, walk
from protocol.messages import PASS

__all__ = [
    "PASS",
    "Hold",
    "Outcome",
    "World",
    "communicate",
    "estimate_index",
    "policy",
    "round_robin",
    "walk",
]
