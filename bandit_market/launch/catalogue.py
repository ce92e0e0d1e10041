"""The policies that can be named."""

import inspect
import logging
from dataclasses import dataclass
from typing import Any

from agent_client.runtime.loader import load_policy, parameters, policy_names
from protocol.errors import InputError
from protocol.messages import Feedback

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PolicyInfo:
    feedback: Feedback
    parameters: dict[str, Any]  # with their defaults
    summary: str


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
        summary = (inspect.getdoc(policy.function) or "").partition("\n")[0]
        found[name] = PolicyInfo(policy.traits.feedback, defaults, summary)
    return found
