"""The policies that can be named."""

import inspect
import logging
from dataclasses import dataclass
from typing import Any

from agent_client.runtime.loader import load_policy, parameters, policy_names
from protocol.errors import InputError
from protocol.messages import Feedback, Need

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PolicyInfo:
    feedback: Feedback
    parameters: dict[str, Any]  # with their defaults; a horizon of "T" is the run's rounds
    summary: str
    needs: tuple[Need, ...] = ()  # of a market, at those defaults
    knows_horizon: bool = False


def policies() -> dict[str, PolicyInfo]:
    """The built-in policies, then those of installed packages."""
    found = {}
    for name in policy_names():
        try:
            policy = load_policy(name)
        except InputError as error:
            log.warning("%s", error)
            continue
        defaults = {key: value.default for key, value in parameters(policy.function).items()}
        defaults |= policy.arguments
        summary = (inspect.getdoc(policy.function) or "").partition("\n")[0]
        found[name] = PolicyInfo(
            policy.traits.feedback, defaults, summary, policy.needs, "horizon" in defaults
        )
    return found
