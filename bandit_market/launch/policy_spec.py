"""A policy as the user gave it, and which policy plays each agent."""

import hashlib
import inspect
import logging
import shlex
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any

from agent_client.runtime.callables import name_of, names_used, unpack
from agent_client.runtime.loader import (
    Policy,
    Spec,
    at_home,
    load_function,
    load_policy,
    parameters,
    policy_names,
    refuse_second_start,
    split_label,
)
from bandit_market.launch.captured_variables import Inspector, variables
from market_server.markets.market import Market
from market_server.markets.names import check_agents, clean_name
from market_server.play.needs import OUTSIDE_UNIT, doubt, outside_unit, unmet_need
from market_server.play.settings import Settings
from market_server.results.labels import policy_label
from protocol.errors import InputError
from protocol.messages import Feedback, Need, serves
from protocol.usercode.local_imports import Neighbours, is_installed
from protocol.usercode.pickling import Fingerprinter, Pickler, wrap
from protocol.usercode.tracebacks import describe_exception

log = logging.getLogger(__name__)

MARK = "#"  # between a function's label and its fingerprint


def pack(policy: Callable[..., Any]) -> tuple[str, bytes]:
    """The text is the same exactly when the code and the values that it carries are."""
    function, keywords = unpack(policy)
    shown = [f"{key.rstrip('_')}={_brief(value)}" for key, value in keywords.items()]
    label = name_of(policy) + f":{','.join(shown)}" * bool(shown)
    with Neighbours(hide=False):  # what must be imported for the journey is then forgotten
        pickler, content = _pickle(policy)
        fingerprint = Fingerprinter(pickler.names, pickler.imports).pickle(policy)
    address = label + MARK + hashlib.sha256(fingerprint).hexdigest()[:12]
    return address, wrap(label, _folder(function), content)


def _pickle(policy: Any) -> tuple[Pickler, bytes]:
    """A module gives the attributes that some code names, and those may name more."""
    names: set[str] = set()
    imports: set[str] = set()
    while True:
        pickler = Pickler(names, imports)
        try:
            content = pickler.pickle(policy)
        except Exception as error:
            _inspect(policy, pickler)
            cause = describe_exception(error)
            raise InputError(f"{name_of(policy)} cannot be sent to an agent: {cause}") from error
        if (pickler.names, pickler.imports) == (names, imports):
            _inspect(policy, pickler)
            return pickler, content
        names, imports = pickler.names, pickler.imports


def _inspect(policy: Any, pickler: Pickler) -> None:
    inspector = Inspector()
    for name, value in _carried(policy, pickler):
        if objection := inspector.objection(value):
            raise InputError(f"{name_of(policy)} is refused: {name} {objection}")


def _carried(policy: Any, pickler: Pickler) -> Iterator[tuple[str, Any]]:
    for holder in pickler.met:
        if isinstance(holder, ModuleType):
            for name, value in pickler.attributes(holder).items():
                yield f"`{holder.__name__}.{name}`", value
        else:
            yield from variables(holder)
    if not inspect.isfunction(policy) and not inspect.isclass(policy):
        yield from variables(policy)
        yield "it", policy


def _brief(value: Any) -> str:
    plain = value is None or isinstance(value, Number | str | tuple | list)
    text = str(value) if plain else getattr(value, "__name__", "…")
    return text if len(text) <= 24 and text.isprintable() and " at 0x" not in text else "…"


def _folder(function: Any) -> str | None:
    """Where to look for a module whose name the function works out as it plays."""
    module = sys.modules.get(str(getattr(function, "__module__", "")).partition(".")[0])
    if not (file := getattr(module, "__file__", None)):
        return str(Path.cwd())
    folder = Path(file).resolve().parents[hasattr(module, "__path__")]
    return None if is_installed(file) else str(folder)


DEFAULT_POLICY = "ucb-d4"
COMMAND = "exec:"
# -P keeps a protocol.py in the working directory from shadowing ours.
_AGENT = (sys.executable, "-P", "-m", "agent_client")
_SIGNALLING = {"estimate_index", "communicate", "round_robin"}

AnyPolicy = str | Callable[..., Any]


@dataclass(frozen=True)
class PolicySpec:
    """A policy as it goes to a seat, to a journal or to another machine."""

    address: str  # as found from any folder; a function's ends in a fingerprint that is stable
    label: str | None = None  # if its user gave one
    # Pickled, if it was given as a function. Recognise it by `address`: equal code may differ here.
    function: bytes | None = field(default=None, repr=False, compare=False)

    @classmethod
    def of(cls, policy: "AnyPolicy | PolicySpec", base: Path = Path()) -> "PolicySpec":
        """Text may begin with `LABEL=`. A policy's file is found from `base`."""
        if isinstance(policy, PolicySpec):
            return policy
        refuse_second_start()
        if callable(policy) and not inspect.isbuiltin(policy):
            address, function = pack(policy)
            return cls(address, None, function)
        if not isinstance(policy, str):
            hint = "; give the class, not an instance" * hasattr(policy, "choose")
            hint += "; give the function, without calling it" * inspect.isgenerator(policy)
            raise InputError(
                "a policy is text, such as 'ucb-d4' or 'my_policy.py:explore', a generator function"
                f" or a class; not {type(policy).__name__}{hint}"
            )
        label, text = split_label(policy, base)
        return cls(anchored(text, base), clean_name(label) if label else None)

    def __str__(self) -> str:
        own = self.address.rpartition(MARK)[0] if self.function else policy_label(self.address)
        return self.label or own

    def load(self) -> Policy | None:
        """A new copy of it. None for an outside command."""
        if self.function:
            return load_function(self.function)
        return None if self.address.startswith(COMMAND) else load_policy(self.address)

    def command(self, scratch: Path, rounds: int) -> list[str]:
        """What to execute for a seat. A function is written to the folder `scratch`."""
        if self.function:
            file = scratch / f"{self.address.rpartition(MARK)[2]}.function"
            if not file.exists():
                file.write_bytes(self.function)
            command = [*_AGENT, "--function", str(file)]
        else:
            command = agent_command(self.address)
        policy = self.load()
        return [*command, "--horizon", str(rounds)] if policy and policy.wants_horizon else command


def specs_by_agent(
    market: Market, policy: AnyPolicy | PolicySpec, overrides: Mapping[str, AnyPolicy]
) -> tuple[PolicySpec, ...]:
    """One policy per seat."""
    check_agents(overrides, market.agents)
    own = {agent: PolicySpec.of(given) for agent, given in overrides.items()}
    usual = PolicySpec.of(policy) if len(own) < len(market.agents) else None
    return tuple(spec for agent in market.agents if (spec := own.get(agent, usual)))


def loaded(specs: Iterable[PolicySpec]) -> dict[PolicySpec, Policy]:
    """Each of its policies once, without the outside commands."""
    return {spec: policy for spec in dict.fromkeys(specs) if (policy := spec.load())}


def feedback_for(policies: Mapping[PolicySpec, Policy], chosen: Feedback | None) -> Feedback:
    """The run's level: the one chosen, or else the least that its policies need."""
    needs = {spec: policy.traits.feedback for spec, policy in policies.items()}
    level = chosen or next((need for need in needs.values() if need != "own"), "own")
    for spec, need in needs.items():
        if not serves(level, need):
            raise InputError(f"{spec} needs {need} feedback, and this run gives {level}")
    return level


def check_needs(
    policies: Mapping[PolicySpec, Policy], market: Market, settings: Settings
) -> list[str]:
    """Refuse a policy that cannot play this market. Warn of those that may play it badly."""
    warnings = []
    for spec, policy in policies.items():
        if "unit-means" in policy.needs and outside_unit(market):
            raise InputError(f"{spec} {OUTSIDE_UNIT}")
        if reason := unmet_need(policy.needs, market, settings):
            raise InputError(f"{spec} {reason}; `bandit-market policies` shows who can play what")
        if reason := doubt(policy.needs, market):
            warnings.append(f"{spec} {reason}")
        if reason := _misread_blocks(policy, market):
            warnings.append(f"{spec} {reason}")
    return warnings


def _misread_blocks(policy: Policy, market: Market) -> str | None:
    """A user's policy may not know what the sub-protocols take for granted."""
    unusual = "several seats" if market.has_seats else "refusals" * market.has_refusals
    if not unusual or policy.traits.needs or not policy.neighbours:
        return None
    if not (called := sorted(names_used(policy.function) & _SIGNALLING)):
        return None
    return (
        f"calls {' and '.join(called)}, which can go wrong on this market with {unusual}:"
        ' @policy(needs=["one-seat", "no-refusals"]) keeps it from such markets'
    )


def agent_command(address: str) -> list[str]:
    """What to execute for a seat. It finds the server in MARKET_ENDPOINT."""
    if address.startswith(COMMAND):
        return shlex.split(address.removeprefix(COMMAND))
    return [*_AGENT, "--policy", address]


def anchored(text: str, base: Path = Path()) -> str:
    """The same policy or program, from any working directory."""
    if not text.startswith(COMMAND):
        parsed = Spec.parse(text)
        return replace(parsed, file=parsed.file and base / parsed.file).anchored()
    try:
        program, *arguments = agent_command(text)
    except ValueError:
        raise InputError(f"{text!r} is not {COMMAND}PROGRAM ARGUMENTS…") from None
    if not (found := shutil.which(at_home(program))):
        raise InputError(f"cannot run {program!r}: no such program, or it is not executable")
    return COMMAND + shlex.join([str(Path(found).absolute()), *map(at_home, arguments)])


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
