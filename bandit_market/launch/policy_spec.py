"""A policy as the user gave it, which policy plays each agent, and whether they can play."""

import hashlib
import inspect
import logging
import re
import shlex
import shutil
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from agent_client.interface import Traits
from agent_client.runtime.loader import (
    THE_ROUNDS,
    Policy,
    is_built_in,
    load_policy,
    pin_policy,
    policy_names,
)
from bandit_market.launch.captured_variables import refuse_secrets, shared_generators
from market_server.markets.market import Market
from market_server.markets.names import check_agents, clean_name, one_of
from market_server.play.needs import OUTSIDE_UNIT, doubt, outside_unit, unmet_need
from market_server.play.settings import Settings
from market_server.results.labels import policy_label
from protocol.errors import InputError
from protocol.messages import FEEDBACK_LEVELS, LEVELS, Feedback, Need, serves
from protocol.usercode.code import UserCode, refuse_second_start, with_values
from protocol.usercode.inspection import names_used
from protocol.usercode.naming import Address, at_home, parameters, plain_values, split_label

log = logging.getLogger(__name__)

DEFAULT_POLICY = "ucb-d4"
COMMAND = "exec:"
# -P keeps a protocol.py in the working directory from shadowing ours.
_AGENT = (sys.executable, "-P", "-m", "agent_client")
_SIGNALLING = {"estimate_index", "communicate", "round_robin"}
_SCRIPTS = (".py", ".js", ".mjs", ".ts", ".jl", ".r", ".rb", ".sh", ".jar", ".lua", ".m", ".pl")

AnyPolicy = str | Callable[..., Any]


@dataclass(frozen=True, kw_only=True)
class PolicySpec:
    """A policy, pinned as it was when the command started.

    It is plain data, and has all that an agent or a worker on another machine needs.
    """

    text: str  # as the user wrote it, without a label; for a function, its name and parameters
    code: UserCode
    label: str | None = None  # if the user gave one
    # What a loaded copy said of itself. An outside command says it only when it joins.
    traits: Traits | None = field(default=None, compare=False)
    needs: tuple[Need, ...] = field(default=(), compare=False)
    signalling: tuple[str, ...] = field(default=(), compare=False)  # sub-protocols that it calls
    generators: tuple[str, ...] = field(default=(), compare=False)  # variables that hold one

    @classmethod
    def of(
        cls,
        policy: "AnyPolicy | PolicySpec",
        base: Path = Path(),
        values: Mapping[str, Any] | None = None,
    ) -> "PolicySpec":
        """Text may begin with `LABEL=`. Its file is found from `base`. `values` are parameters."""
        if isinstance(policy, PolicySpec):
            return policy
        refuse_second_start()
        if callable(policy) and not inspect.isbuiltin(policy):
            return cls.pinned(UserCode.pickled(with_values(policy, values or {}), refuse_secrets))
        if not isinstance(policy, str):
            raise InputError(_not_a_policy(policy))
        label, text = split_label(policy, base)
        if text.startswith(COMMAND):
            if values:
                raise InputError(
                    "an outside command takes no parameters: put them on its command line"
                )
            spec = cls.pinned(UserCode(_anchored_command(text)))
        else:
            if values:
                text = _with_settings(text, values)
            spec = cls.pinned(UserCode.of(text, base))
        if label:
            return replace(spec, label=clean_name(label))
        return replace(spec, text=text)

    @classmethod
    def pinned(cls, code: UserCode) -> "PolicySpec":
        """Take the code as it is now, unless it is pinned already, and load it once."""
        if code.address.startswith(COMMAND):
            code = replace(code, fingerprint=_fingerprint_of_command(code.address))
            return cls(text=policy_label(code.address), code=code)
        code, policy = pin_policy(code)
        signalling: set[str] = set()
        generators: list[str] = []
        if not is_built_in(code):
            signalling = names_used(policy.function) & _SIGNALLING
            generators = shared_generators(partial(policy.function, **policy.arguments))
        return cls(
            text=str(code),
            code=replace(code, parameters=plain_values(policy.function, policy.arguments)),
            traits=policy.traits,
            needs=policy.needs,
            signalling=tuple(sorted(signalling)),
            generators=tuple(generators),
        )

    def __str__(self) -> str:
        """Its label, or else its text without folders."""
        return self.label or policy_label(str(self.code))

    @property
    def address(self) -> str:
        """What finds it from any folder. A function's ends in its fingerprint."""
        return self.code.address

    @property
    def is_command(self) -> bool:
        return self.address.startswith(COMMAND)

    @property
    def is_platform(self) -> bool:
        return self.traits is not None and LEVELS[self.traits.feedback].all_agents

    @property
    def is_built_in(self) -> bool:
        return is_built_in(self.code)

    @property
    def warnings(self) -> list[str]:
        """What its code gives away, in any market."""
        source = "world.rngs" if self.traits and self.traits.lanes else "world.rng"
        return [
            f"{self}: {variable} has a random generator that the run's seed does not decide, and"
            f" agents or trials may draw the same numbers from it: use {source}"
            for variable in self.generators
        ]

    def parameters(self, rounds: int) -> dict[str, Any]:
        """Those that are numbers or text, defaults included, in a run of so many rounds."""
        if self.code.parameters.get("horizon") == THE_ROUNDS:
            return {**self.code.parameters, "horizon": rounds}
        return dict(self.code.parameters)

    def load(self) -> Policy | None:
        """A new copy of it. None for an outside command."""
        return None if self.is_command else load_policy(self.code)

    def command(self, scratch: Path, rounds: int) -> list[str]:
        """What to execute for a slot. The pinned code is written to the folder `scratch`."""
        if self.is_command:
            return shlex.split(self.address.removeprefix(COMMAND))
        command = [*_AGENT, "--policy", self.address]
        if self.code.content:
            file = scratch / f"{hashlib.sha256(self.code.content).hexdigest()[:16]}.code"
            if not file.exists():
                file.write_bytes(self.code.content)
            command += ["--code", str(file)]
        if self.code.parameters.get("horizon") == THE_ROUNDS:
            command += ["--horizon", str(rounds)]
        return command


def _not_a_policy(given: object) -> str:
    words = (
        "a policy is text, such as 'ucb-d4' or 'my_policy.py:explore', a generator function or a"
        f" class; not {type(given).__name__}"
    )
    if hasattr(given, "choose"):
        return f"{words}; give the class, not an instance"
    if inspect.isgenerator(given):
        return f"{words}; give the function, without calling it"
    return words


def _with_settings(text: str, values: Mapping[str, Any]) -> str:
    """The text as the user would have written it with these parameters."""
    address = Address.parse(text)
    added = Address(None, "").with_values(values).settings
    return f"{text},{added}" if address.settings else f"{text}:{added}"


def _anchored_command(text: str) -> str:
    """The same program, from any working directory."""
    try:
        program, *arguments = shlex.split(text.removeprefix(COMMAND))
    except ValueError:
        raise InputError(f"{text!r} is not {COMMAND}PROGRAM ARGUMENTS…") from None
    if not (found := shutil.which(at_home(program))):
        raise InputError(f"cannot run {program!r}: no such program, or it is not executable")
    return COMMAND + shlex.join([str(Path(found).absolute()), *map(at_home, arguments)])


def _fingerprint_of_command(address: str) -> str:
    """Of the scripts that it names, or else of its program. Other files may be its output."""
    program, *arguments = shlex.split(address.removeprefix(COMMAND))
    files = [re.sub(r"^--[\w-]+=|(?<=\.py):.*", "", word) for word in arguments]  # --policy=a.py:f
    scripts = [file for file in files if file.lower().endswith(_SCRIPTS)]
    digest = hashlib.sha256()
    for file in scripts or [program]:
        with suppress(OSError):
            digest.update(Path(file).read_bytes())
    return digest.hexdigest()[:12]


def own_specs(overrides: Mapping[str, AnyPolicy] | None) -> dict[str, PolicySpec]:
    """The policies that the user gave to single agents."""
    return {agent: PolicySpec.of(given) for agent, given in (overrides or {}).items()}


def specs_by_slot(
    market: Market,
    policy: AnyPolicy | PolicySpec,
    overrides: Mapping[str, PolicySpec],
    feedback: str | None = None,
) -> tuple[PolicySpec, ...]:
    """Each slot's policy. Only `feedback` can tell that an outside command is a platform."""
    check_agents(overrides, market.agents)
    for agent, spec in overrides.items():
        if spec.is_platform:
            raise InputError(f"{spec} is a platform, which plays all agents, not {agent} alone")
    if len(overrides) == len(market.agents):
        return tuple(overrides[agent] for agent in market.agents)
    usual = PolicySpec.of(policy)
    level = LEVELS[one_of(FEEDBACK_LEVELS, feedback or "own", "the feedback")]
    if usual.is_platform or (usual.is_command and level.all_agents):
        if overrides:
            raise InputError(f"{usual} is a platform, so no agent can have a policy of its own")
        return (usual,)
    return tuple(overrides.get(agent, usual) for agent in market.agents)


def feedback_for(specs: Iterable[PolicySpec], chosen: Feedback | None) -> Feedback:
    """The run's level: the one chosen, or else the least that its policies need."""
    needs = {spec: spec.traits.feedback for spec in specs if spec.traits}
    level = chosen or next((need for need in needs.values() if need != "own"), "own")
    for spec, need in needs.items():
        if not serves(level, need):
            raise InputError(f"{spec} needs {need} feedback, and this run gives {level}")
    return level


def check_needs(
    specs: Iterable[PolicySpec], markets: Sequence[Market], settings: Settings
) -> list[str]:
    """Refuse a policy that cannot play these markets. Warn of those that may play them badly."""
    warnings = []
    for spec in dict.fromkeys(specs):
        for market in markets:
            if "unit-means" in spec.needs and outside_unit(market):
                raise InputError(f"{spec} {OUTSIDE_UNIT}")
            if reason := unmet_need(spec.needs, market, settings):
                raise InputError(
                    f"{spec} {reason}; `bandit-market policies` shows who can play what"
                )
            for reason in doubt(spec.needs, market), _misread_blocks(spec, market):
                if reason:
                    warnings.append(f"{spec} {reason}")
    return list(dict.fromkeys(warnings))


def _misread_blocks(spec: PolicySpec, market: Market) -> str | None:
    """A user's policy may not know what the sub-protocols take for granted."""
    if not spec.signalling or (spec.traits and spec.traits.needs):
        return None
    if not (market.has_seats or market.has_refusals):
        return None
    unusual = "several seats" if market.has_seats else "refusals"
    return (
        f"calls {' and '.join(spec.signalling)}, which can go wrong on this market with {unusual}:"
        ' @policy(needs=["one-seat", "no-refusals"]) keeps it from such markets'
    )


@dataclass(frozen=True, kw_only=True)
class PolicyInfo:
    """What `policies` tells of one policy.

    Attributes:
        feedback: The level that it needs.
        parameters: Its parameters, with their defaults. A horizon of "T" is the run's rounds.
        summary: One line on what it does.
        needs: What it needs of a market, at those defaults.
        knows_horizon: Whether it is told a number of rounds.
    """

    feedback: Feedback
    parameters: dict[str, Any]
    summary: str
    needs: tuple[Need, ...] = ()
    knows_horizon: bool = False


def policies() -> dict[str, PolicyInfo]:
    """List the policies that can be given by name.

    Returns:
        By name, the built-in policies and then those of installed packages.
    """
    found = {}
    for name in policy_names():
        try:
            policy = load_policy(name)
        except InputError as error:
            log.warning("%s", error)
            continue
        defaults = {key: value.default for key, value in parameters(policy.function).items()}
        defaults |= policy.arguments
        found[name] = PolicyInfo(
            feedback=policy.traits.feedback,
            parameters=defaults,
            summary=(inspect.getdoc(policy.function) or "").partition("\n")[0],
            needs=policy.needs,
            knows_horizon="horizon" in defaults,
        )
    return found
