"""Which policy, or outside command, plays each seat."""

import logging
import shlex
import shutil
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from agent_client.runtime.loader import Policy, Spec, load_policy
from market_server.markets.market import Market
from market_server.markets.names import check_agents, clean_name
from market_server.play.needs import OUTSIDE_UNIT, doubt, outside_unit, unmet_need
from market_server.play.settings import Settings
from market_server.results.labels import policy_label
from protocol.errors import InputError
from protocol.messages import Feedback, serves

log = logging.getLogger(__name__)

DEFAULT_POLICY = "ucb-d4"
COMMAND = "exec:"

AnyPolicy = str


@dataclass(frozen=True)
class Entrant:
    """A policy as it goes to a seat, to a journal or to another machine."""

    spec: str  # as found from any folder
    label: str | None = None  # if its user gave one
    function: bytes | None = None  # pickled, if it was given as a function

    @classmethod
    def of(cls, policy: "AnyPolicy | Entrant", base: Path = Path()) -> "Entrant":
        """Text may begin with `LABEL=`. A policy's file is found from `base`."""
        if isinstance(policy, Entrant):
            return policy
        if not isinstance(policy, str):
            raise InputError("a policy is text, such as 'ucb-d4' or 'my_policy.py:explore'")
        head = policy.partition(":")[0]
        label = "" if (base / head).is_file() else head.rpartition("=")[0]
        spec = anchored(policy[len(label) + bool(label) :].lstrip(), base)
        return cls(spec, clean_name(label) if label else None)

    def __str__(self) -> str:
        return self.label or policy_label(self.spec)

    def load(self) -> Policy | None:
        """None for an outside command."""
        return None if self.spec.startswith(COMMAND) else load_policy(self.spec)


def line_up(
    market: Market, policy: AnyPolicy | Entrant, overrides: Mapping[str, AnyPolicy]
) -> tuple[Entrant, ...]:
    """One policy per seat."""
    check_agents(overrides, market.agents)
    own = {agent: Entrant.of(given) for agent, given in overrides.items()}
    usual = Entrant.of(policy) if len(own) < len(market.agents) else None
    return tuple(entrant for agent in market.agents if (entrant := own.get(agent, usual)))


def loaded(lineup: Iterable[Entrant]) -> dict[Entrant, Policy]:
    """Each of its policies once, without the outside commands."""
    return {entrant: policy for entrant in dict.fromkeys(lineup) if (policy := entrant.load())}


def feedback_for(policies: Mapping[Entrant, Policy], chosen: Feedback | None) -> Feedback:
    """The run's level: the one chosen, or else the least that its policies need."""
    needs = {entrant: policy.traits.feedback for entrant, policy in policies.items()}
    level = chosen or next((need for need in needs.values() if need != "own"), "own")
    for entrant, need in needs.items():
        if not serves(level, need):
            raise InputError(f"{entrant} needs {need} feedback, and this run gives {level}")
    return level


def check_needs(
    policies: Mapping[Entrant, Policy], market: Market, settings: Settings
) -> list[str]:
    """Refuse a policy that cannot play this market. Warn of those that may play it badly."""
    warnings = []
    for entrant, policy in policies.items():
        if "unit-means" in policy.needs and outside_unit(market):
            raise InputError(f"{entrant} {OUTSIDE_UNIT}")
        if reason := unmet_need(policy.needs, market, settings):
            raise InputError(
                f"{entrant} {reason}; `bandit-market policies` shows who can play what"
            )
        if reason := doubt(policy.needs, market):
            warnings.append(f"{entrant} {reason}")
    return warnings


def agent_command(spec: str) -> list[str]:
    """What to execute for a seat. It finds the server in MARKET_ENDPOINT."""
    if spec.startswith(COMMAND):
        return shlex.split(spec.removeprefix(COMMAND))
    # -P keeps a protocol.py in the working directory from shadowing ours.
    return [sys.executable, "-P", "-m", "agent_client", "--policy", spec]


def anchored(text: str, base: Path = Path()) -> str:
    """The same policy or program, from any working directory."""
    if not text.startswith(COMMAND):
        spec = Spec.parse(text)
        return replace(spec, file=spec.file and base / spec.file).anchored()
    try:
        program, *arguments = agent_command(text)
    except ValueError:
        raise InputError(f"{text!r} is not {COMMAND}PROGRAM ARGUMENTS…") from None
    if not (found := shutil.which(program)):
        raise InputError(f"cannot run {program!r}: no such program, or it is not executable")
    return COMMAND + shlex.join([str(Path(found).absolute()), *arguments])
