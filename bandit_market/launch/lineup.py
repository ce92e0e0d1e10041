"""Which policy, or outside command, plays each seat."""

import shlex
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

from agent_client.runtime.loader import Spec, load_policy
from market_server.markets.market import Market
from market_server.markets.names import check_agents
from protocol.errors import InputError
from protocol.messages import Feedback, serves

DEFAULT_POLICY = "ucb-d4"
COMMAND = "exec:"


def line_up(market: Market, policy: str, overrides: Mapping[str, str]) -> tuple[str, ...]:
    """One policy per seat, each written so that it can be found from any folder."""
    check_agents(overrides, market.agents)
    return tuple(anchored(overrides.get(agent, policy)) for agent in market.agents)


def feedback_for(lineup: tuple[str, ...], chosen: Feedback | None) -> Feedback:
    """The run's level: the one chosen, or else the least that its policies need."""
    policies = (spec for spec in dict.fromkeys(lineup) if not spec.startswith(COMMAND))
    needs = {spec: load_policy(spec).traits.feedback for spec in policies}
    level = chosen or next((need for need in needs.values() if need != "own"), "own")
    for spec, need in needs.items():
        if not serves(level, need):
            raise InputError(f"{spec} needs {need} feedback, and this run gives {level}")
    return level


def agent_command(spec: str) -> list[str]:
    """What to execute for a seat. It finds the server in MARKET_ENDPOINT."""
    if spec.startswith(COMMAND):
        return shlex.split(spec.removeprefix(COMMAND))
    # -P keeps a protocol.py in the working directory from shadowing ours.
    return [sys.executable, "-P", "-m", "agent_client", "--policy", spec]


def anchored(spec: str) -> str:
    """The same policy or program, from any working directory."""
    if not isinstance(spec, str):
        raise InputError("a policy is text, such as 'ucb-d4' or 'my_policy.py:explore'")
    if not spec.startswith(COMMAND):
        return Spec.parse(spec).anchored()
    try:
        program, *arguments = agent_command(spec)
    except ValueError:
        raise InputError(f"{spec!r} is not {COMMAND}PROGRAM ARGUMENTS…") from None
    if not (found := shutil.which(program)):
        raise InputError(f"cannot run {program!r}: no such program, or it is not executable")
    return COMMAND + shlex.join([str(Path(found).absolute()), *arguments])
