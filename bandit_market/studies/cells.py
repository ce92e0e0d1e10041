"""A cell is one run of a study: one policy on one market."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bandit_market.launch.policy_spec import (
    AnyPolicy,
    PolicySpec,
    check_needs,
    feedback_for,
    specs_by_slot,
)
from market_server.markets.market import Market
from market_server.markets.names import clean_name
from market_server.play.header import Header, check_scale, fresh_recipe, with_functions
from market_server.play.settings import Settings
from market_server.results.labels import policy_label, told_apart
from market_server.results.result import Result
from market_server.results.scoring import check_measure_names
from protocol.errors import InputError
from protocol.messages import Feedback
from protocol.usercode.code import UserCode, is_pickled, pin_function

Policies = Sequence[AnyPolicy | PolicySpec] | Mapping[str, AnyPolicy]


@dataclass(frozen=True)
class Scenario:
    """A market of a study, and how it is played. Its policy decides the feedback."""

    market: Market
    settings: Settings
    drawn: Header | None = None  # if the user's function makes the fresh markets

    @classmethod
    def of(
        cls,
        market: Market,
        settings: Settings,
        pin: Callable[[UserCode], UserCode] = pin_function,
    ) -> "Scenario":
        """Check it and pin its functions. Built-in fresh markets are left for a worker to draw."""
        check_scale(market.means.shape, settings)
        market, settings = with_functions(market, settings, pin)
        check_measure_names(settings)
        if settings.fresh_markets and fresh_recipe(market).function:
            drawn = Header.drawn(market, settings)
            return cls(drawn.market, settings, drawn)
        return cls(market, settings)

    @property
    def markets(self) -> Sequence[Market]:
        """Those that are known before play."""
        return self.drawn.markets if self.drawn else [self.market]


@dataclass(frozen=True, eq=False, kw_only=True)
class Cell:
    """It has all that a worker needs, which may share no disk with us."""

    market_name: str
    policy: str  # its key: the label, or else the text
    scenario: Scenario
    spec: PolicySpec
    specs: tuple[PolicySpec, ...]  # each slot's: `spec`, but for agents that were given their own
    settings: Settings
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        market_name: str,
        scenario: Scenario,
        policy: str,
        spec: PolicySpec,
        feedback: Feedback | None = None,
        agent_policies: Mapping[str, PolicySpec] | None = None,
    ) -> "Cell":
        """InputError if the policy cannot play there."""
        specs = specs_by_slot(scenario.market, spec, agent_policies or {}, feedback)
        settings = replace(scenario.settings, feedback=feedback_for(specs, feedback))
        return cls(
            market_name=market_name,
            policy=policy,
            scenario=scenario,
            spec=spec,
            specs=specs,
            settings=settings,
            warnings=tuple(check_needs(specs, scenario.markets, settings)),
        )

    def __str__(self) -> str:
        return f"{self.spec} on {self.market_name}"

    @property
    def market(self) -> Market:
        return self.scenario.market

    @property
    def parameters(self) -> dict[str, Any]:
        return self.spec.parameters(self.settings.rounds)

    @property
    def has_own_code(self) -> bool:
        """Whether any code of the user's runs during play."""
        own_policy = not all(spec.is_built_in for spec in self.specs)
        return bool(own_policy or self.market.rewards.function or self.settings.functions)

    def header(self) -> Header:
        """That of its run, with any fresh markets."""
        if self.scenario.drawn:
            return replace(self.scenario.drawn, settings=self.settings).within_frames()
        return Header.drawn(self.market, self.settings)

    def named(self, result: Result) -> Result:
        """The result, with its policies as the user wrote and labelled them."""
        policies, labels = {}, dict(result.labels)
        for slot, agent in enumerate(result.market.agents):
            spec = self.specs[slot % len(self.specs)]  # a platform's one slot plays them all
            policies[agent] = spec.text
            if spec.label:
                labels[agent] = spec.label
        return replace(result, policies=policies, labels=labels)


def specs_by_key(policies: Policies, base: Path = Path()) -> dict[str, PolicySpec]:
    """Pin each policy, and give it a key and a name that no other has."""
    if isinstance(policies, str) or not policies:
        raise InputError("give a list of at least one policy, or {label: policy}")
    if isinstance(policies, Mapping):
        return {
            label: replace(PolicySpec.of(given, base), label=clean_name(label))
            for label, given in policies.items()
        }
    specs = _numbered([PolicySpec.of(given, base) for given in policies])
    keys = [spec.label or spec.text for spec in specs]
    for key, count in Counter(keys).items():
        if count > 1:
            raise InputError(f"the policy {key} is given twice; two that differ need labels")
    return dict(zip(keys, _with_folders(specs), strict=True))


def _numbered(specs: list[PolicySpec]) -> list[PolicySpec]:
    """Different functions of one name, as lambdas are, get a number each."""
    functions = [spec for spec in specs if is_pickled(spec.address) and not spec.label]
    names = told_apart({spec.address: spec.text for spec in functions})
    numbered = []
    for spec in specs:
        name = names.get(spec.address, spec.text)
        numbered.append(spec if spec.label or name == spec.text else replace(spec, label=name))
    return numbered


def _with_folders(specs: list[PolicySpec]) -> list[PolicySpec]:
    """Policies that differ only in their folders are shown with as many of those as it takes."""
    counts, shown = Counter(map(str, specs)), []
    for spec in specs:
        if spec.label or counts[str(spec)] == 1:
            shown.append(spec)
        elif file := spec.code.file:
            others = [other.code.file for other in specs if str(other) == str(spec)]
            folders = _last_folders(file, [other for other in others if other and other != file])
            shown.append(replace(spec, label="/".join([*folders, policy_label(spec.address)])))
        else:
            shown.append(replace(spec, label=spec.text))
    return shown


def _last_folders(file: Path, others: list[Path]) -> tuple[str, ...]:
    """The fewest that tell a file from the others of its name."""
    parts = file.parent.parts
    for count in range(1, len(parts)):
        if all(other.parent.parts[-count:] != parts[-count:] for other in others):
            return parts[-count:]
    return parts[1:]
