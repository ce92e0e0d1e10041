"""A cell is one run of a study: one policy on one market."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from agent_client.runtime.loader import Policy, Spec, parameters
from bandit_market.launch.policy_spec import (
    COMMAND,
    AnyPolicy,
    PolicySpec,
    check_needs,
    feedback_for,
    loaded,
)
from market_server.files.values import located
from market_server.markets.market import Market
from market_server.markets.names import clean_name
from market_server.play.header import check_scale
from market_server.play.settings import Settings
from market_server.results.labels import told_apart
from market_server.results.result import Result
from protocol.errors import InputError


class Labelled(NamedTuple):
    label: str
    policy: AnyPolicy


Policies = Sequence[AnyPolicy | Labelled] | Mapping[str, AnyPolicy]


@dataclass(frozen=True)
class Contender:
    """A policy of a study. It has all that a worker needs, which may share no disk with us."""

    key: str  # its label, or else its text
    text: str  # as the user wrote it
    spec: PolicySpec
    source: bytes | None  # of its file, if it has one


class Scenario(NamedTuple):
    """A market of a study, and how it is played."""

    market: Market
    fresh_markets: bool = False
    arm_policy: str = "known"


@dataclass(frozen=True, eq=False)
class Cell:
    market_name: str
    market: Market
    contender: Contender
    settings: Settings
    parameters: dict[str, Any]  # all of the policy's, defaults included
    warnings: tuple[str, ...]

    @property
    def policy(self) -> str:
        return self.contender.key

    def __str__(self) -> str:
        return f"{self.contender.spec} on {self.market_name}"

    def named(self, result: Result) -> Result:
        """The result, with its policy as the user wrote and labelled it."""
        agents, label = self.market.agents, self.contender.spec.label
        labels = dict.fromkeys(agents, label) if label else result.labels
        return replace(result, policies=dict.fromkeys(agents, self.contender.text), labels=labels)


def grid(
    scenarios: Mapping[str, Scenario],
    policies: Policies,
    *,
    rounds: int,
    trials: int,
    seed: int,
    lanes: int | None = None,
    base: Path = Path(),
) -> list[Cell]:
    """Every policy on every market, checked. Policy files are found from `base`."""
    contenders = _contenders(policies, base)
    playing = {contender: loaded([contender.spec]) for contender in contenders}
    sizes = {"rounds": rounds, "trials": trials, "seed": seed, "lanes": lanes}
    cells = []
    for name, (market, fresh_markets, arm_policy) in scenarios.items():
        for contender, policy in playing.items():
            with located(f"{contender.spec} on {name}") if len(scenarios) > 1 else nullcontext():
                level = feedback_for(policy, None)
                model = {"fresh_markets": fresh_markets, "arm_policy": arm_policy}
                settings = Settings.of(sizes | model | {"feedback": level})
                check_scale(market, settings)
                warnings = tuple(check_needs(policy, market, settings))
            given = _parameters(policy.values(), settings.rounds)
            cells.append(Cell(name, market, contender, settings, given, warnings))
    return cells


def _contenders(policies: Policies, base: Path) -> list[Contender]:
    if isinstance(policies, str) or not policies:
        raise InputError("give a list of at least one policy, or {label: policy}")
    if isinstance(policies, Mapping):
        policies = [Labelled(*each) for each in policies.items()]
    found = []
    for entry in policies:
        label, given = entry if isinstance(entry, Labelled) else (None, entry)
        spec = PolicySpec.of(given, base)
        text = (
            given if isinstance(given, str) and not spec.label else str(replace(spec, label=None))
        )
        key = spec.label or text
        if label is not None:
            key, spec = label, replace(spec, label=clean_name(label))
        file = _file_of(spec)
        source = file.read_bytes() if file and file.is_file() else None
        found.append(Contender(key, text, spec, source))
    found = _numbered(found)
    for key, count in Counter(contender.key for contender in found).items():
        if count > 1:
            raise InputError(f"the policy {key} is given twice; two that differ need labels")
    return _told_apart(found)


def _numbered(contenders: list[Contender]) -> list[Contender]:
    """Different functions of one name, as lambdas are, get a number each."""
    names = told_apart(
        {c.spec.address: c.key for c in contenders if c.spec.function and not c.spec.label}
    )
    return [
        each
        if each.spec.label or (name := names.get(each.spec.address, each.key)) == each.key
        else replace(each, key=name, spec=replace(each.spec, label=name))
        for each in contenders
    ]


def _told_apart(contenders: list[Contender]) -> list[Contender]:
    """Policies that differ only in their folders are shown with as many of those as it takes."""

    def label(contender: Contender, folders: int) -> str:
        spec = contender.spec
        if spec.label or not folders:
            return str(spec)
        if file := _file_of(spec):
            return "/".join([*file.parent.parts[-folders:], str(spec)])
        return contender.text

    depths = dict.fromkeys(contenders, 0)
    for _ in range(20):
        counts = Counter(label(*each) for each in depths.items())
        depths = {each: n + (counts[label(each, n)] > 1) for each, n in depths.items()}
    return [
        replace(each, spec=replace(each.spec, label=label(each, n))) if n else each
        for each, n in depths.items()
    ]


def _file_of(spec: PolicySpec) -> Path | None:
    outside = spec.function or spec.address.startswith(COMMAND)
    return None if outside else Spec.parse(spec.address).file


def _parameters(policies: Iterable[Policy], rounds: int) -> dict[str, Any]:
    """Of the one policy; an outside command has none."""
    values = {
        name: policy.told(rounds).arguments.get(parameter.name, parameter.default)
        for policy in policies
        for name, parameter in parameters(policy.function).items()
    }
    return {name: value for name, value in values.items() if isinstance(value, int | float | str)}
