"""One view of results, in whatever form they came: a list of played cells to choose among.

Tables, figures, frames and a study's files are all made from it.
"""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

from market_server.files.values import keyword, number
from market_server.markets.names import check_agents, quote
from market_server.markets.recipe import Recipe
from market_server.markets.rewards import Rewards
from market_server.markets.stable import classify
from market_server.options import options_of
from market_server.play.settings import Settings
from market_server.results.labels import (
    SETTING,
    function_label,
    market_label,
    policy_name,
    told_apart,
)
from market_server.results.measure import measure_key
from market_server.results.result import Result, measures_in
from protocol.errors import InputError

K = TypeVar("K", bound=Hashable)

COMPARED = "market"  # what a comparison calls its one market
PARAMETER = "param_"  # in front of a policy's parameter, as in a study's tables
SIZES = ("agents", "arms")
LENGTHS = ("rounds", "trials")

# Any option with a caption tells cells apart. But the feedback level belongs to the policy, and
# `seed` means the market's, as it does among a study's markets.
_GENERATOR = [o for o in options_of(Recipe) if o.caption and o.name not in ("generate", *SIZES)]
_REWARDS = [o for o in options_of(Rewards) if o.caption]
_RUN = [o for o in options_of(Settings) if o.caption and o.name not in ("seed", "feedback")]
OF_THE_GENERATOR = ("market_seed", *(option.name for option in _GENERATOR))
OF_THE_RUN = tuple(option.name for option in _RUN)
CAPTIONS = {option.name: option.caption for option in options_of(Recipe, Rewards, Settings)}

_ALIASES = {"n": "agents", "k": "arms", "seed": "market_seed", "generate": "class"}


@dataclass(frozen=True, eq=False, kw_only=True)
class PlayedCell:
    """One policy's result on one market."""

    market: str
    policy: str  # its key in the study
    name: str  # as the policy is shown
    result: Result
    facts: dict[str, Any]  # the options of the market and the run; None if one does not apply
    parameters: dict[str, Any]  # of all the study's policies; None if this one lacks it

    @cached_property
    def values(self) -> dict[str, Any]:
        """What `where` and `against` may name."""
        own = {name: value for name, value in self.parameters.items() if value is not None}
        texts = set(self.result.policies.values())
        if not own and len(texts) == 1:  # outside a study, only what was written out is known
            own = _settings_in(texts.pop())
        parameters = {PARAMETER + keyword(name): value for name, value in own.items()}
        return self.facts | parameters | {"market": self.market, "policy": self.policy}

    @property
    def is_old(self) -> bool:
        """Whether it was saved in format 1, with only the mean and the quartiles by round."""
        return any(measure.se is None for measure in self.result.measures.values())


def cells_of(
    results: Mapping[str, Mapping[str, Result]], parameters: Mapping[str, Mapping[str, Any]]
) -> list[PlayedCell]:
    """From results by market and then by policy, and parameters by policy."""
    played = [(m, str(p), result) for m, each in results.items() for p, result in each.items()]
    names = told_apart({key: policy_name(key, r.policies, r.labels) for _, key, r in played})
    facts = [facts_of(result) for _, _, result in played]
    no_facts = {key: None for each in facts for key in each}
    no_parameters = {name: None for values in parameters.values() for name in values}
    return [
        PlayedCell(
            market=market,
            policy=policy,
            name=names[policy],
            result=result,
            facts=no_facts | own,
            parameters=no_parameters | dict(parameters.get(policy, {})),
        )
        for (market, policy, result), own in zip(played, facts, strict=True)
    ]


def facts_of(result: Result) -> dict[str, Any]:
    """What a study can sweep, apart from the policy. What does not apply is None."""
    market, recipe = result.market, result.market.recipe
    facts = {
        "class": recipe.market_class if recipe else classify(market),
        "agents": len(market.agents),
        "arms": len(market.arms),
        **{option.name: getattr(market.rewards, option.field) for option in _REWARDS},
        **{option.name: getattr(result.settings, option.field) for option in _RUN},
        "market_seed": recipe and recipe.seed,
        **{option.name: getattr(recipe, option.field, None) for option in _GENERATOR},
    }
    for key, value in facts.items():
        if not isinstance(value, str | int | float | None):
            facts[key] = function_label(value)
    for role, text in result.model.items():
        label = function_label(text)
        facts["class" if role == "market" else role] = SETTING.sub("", label)
        for name, value in _settings_in(label).items():
            taken = facts.get(name) not in (None, value)
            facts[f"{role}_{name}" if taken else name] = value
    return facts


def _settings_in(text: str) -> dict[str, Any]:
    found: dict[str, Any] = dict(SETTING.findall(text))
    for name, value in found.items():
        with suppress(InputError):
            found[name] = number(value)
    return found


def grouped(
    cells: Iterable[PlayedCell], by: Callable[[PlayedCell], K]
) -> dict[K, list[PlayedCell]]:
    groups: dict[K, list[PlayedCell]] = {}
    for cell in cells:
        groups.setdefault(by(cell), []).append(cell)
    return groups


def by_market(cells: Iterable[PlayedCell]) -> dict[str, list[PlayedCell]]:
    return grouped(cells, lambda cell: cell.market)


def differing(cells: Sequence[PlayedCell]) -> list[str]:
    """What the markets differ in, but for their seeds."""
    keys = (key for key in cells[0].facts if key != "market_seed")
    return [key for key in keys if len({cell.facts[key] for cell in cells}) > 1]


def narrowed(cells: list[PlayedCell], where: Mapping[str, Any] | None) -> list[PlayedCell]:
    """Those with one of the values of each key. A policy that lacks a parameter stays."""
    conditions = [(key_of(name, cells), wanted) for name, wanted in choices_in(where).items()]
    for key, wanted in conditions:
        for value in wanted or [None]:
            if not any(_has(cell, key, value) for cell in cells):
                found = listed(cell.values[key] for cell in cells if key in cell.values)
                raise InputError(f"there is no {plain(key)} {quote(value)}; it has {found}")
        cells = [c for c in cells if key not in c.values or any(_has(c, key, v) for v in wanted)]
    return cells


def choices_in(where: Mapping[str, Any] | None) -> dict[str, list[Any]]:
    """The user's `where`, with a list of values for each key."""
    if not isinstance(where, Mapping | None):
        raise InputError(f"where must be a dict, not {quote(where)}")
    choices = {}
    for name, values in (where or {}).items():
        several = isinstance(values, Iterable) and not isinstance(values, str)
        choices[keyword(name)] = list(values) if several else [values]
    return choices


def relabelled(cells: list[PlayedCell], labels: Mapping[str, str]) -> list[PlayedCell]:
    """A new name for `ca-ucb` also renames `ca-ucb:lambda=0.1`, which keeps its parameters."""

    def name(cell: PlayedCell) -> str:
        if exact := [new for old, new in labels.items() if old in (cell.policy, cell.name)]:
            return exact[0]
        olds = (old for old in labels if _has(cell, "policy", old))
        return next((labels[old] + cell.name[len(old) :] for old in olds), cell.name)

    renamed = [replace(cell, name=name(cell)) for cell in cells]
    if len({cell.name for cell in renamed}) < len({cell.name for cell in cells}):
        raise InputError("two policies would have the same label")
    return renamed


def check_policies(cells: Sequence[PlayedCell], names: Iterable[str]) -> None:
    for name in names:
        if not any(_has(cell, "policy", name) for cell in cells):
            found = listed(cell.name for cell in cells)
            raise InputError(f"there is no policy {quote(name)} to label; it has {found}")


def check_agents_in(cells: Sequence[PlayedCell], agents: Sequence[str]) -> None:
    for cell in cells:
        try:
            check_agents(agents, cell.result.market.agents)
        except InputError as error:
            if len(by_market(cells)) == 1:
                raise
            raise InputError(
                f"{market_label(cell.market)}: {error}. Choose other markets with --where",
                options=["where"],
            ) from None


def measure_in(cells: Sequence[PlayedCell], name: str, also: Sequence[str] = ()) -> str:
    """The key of the measure that the user means. If no cell has it, the error says why."""
    held = [*measures_in(cell.result for cell in cells), *also]
    with suppress(InputError):
        return measure_key(held, name)
    for notice in (notice for cell in cells for notice in cell.result.notices):
        if notice.startswith("left out") and keyword(name) in re.findall(r"\w+", notice):
            raise InputError(f"these results have no {quote(name)}: their run {notice}")
    why = "check its spelling, and that their run measured it"
    if any(cell.is_old for cell in cells):
        why = "play them again to measure more"
    raise InputError(f"these results have no {quote(name)}, only {', '.join(held)}: {why}")


def key_of(name: str, cells: Sequence[PlayedCell]) -> str:
    """If a market and a policy both have a `gap`, the one that varies is meant."""
    word = keyword(name)
    keys = {keyword(key): key for cell in cells for key in cell.values}
    meant = [keys[key] for key in (word, PARAMETER + word, _ALIASES.get(word, "")) if key in keys]
    if not meant:
        raise InputError(f"{quote(name)} is not one of {', '.join(map(plain, keys))}")
    for key in meant:
        if len({cell.values[key] for cell in cells if key in cell.values}) > 1:
            return key
    return meant[0]


def _has(cell: PlayedCell, key: str, wanted: object) -> bool:
    if key == "policy":
        return wanted == cell.policy or f"{cell.name}:".lower().startswith(f"{wanted}:".lower())
    if key == "market":
        return wanted in (cell.market, market_label(cell.market))
    if key not in cell.values:
        return False
    if keyword(as_text(cell.values[key])) == keyword(as_text(wanted)):
        return as_text(cell.values[key]).startswith("-") == as_text(wanted).startswith("-")
    with suppress(InputError):
        return number(cell.values[key]) == number(wanted)
    return False


def without_setting(name: str, parameter: str) -> str:
    """`ca-ucb:lambda=0.1,gamma=2` without lambda is `ca-ucb:gamma=2`."""
    if not (first := SETTING.search(name)):
        return name
    settings = name[first.start() + 1 :].split(",")
    unwanted = keyword(plain(parameter))
    kept = [each for each in settings if each and keyword(each.partition("=")[0]) != unwanted]
    return ":".join(filter(None, [name[: first.start()], ",".join(kept)]))


def plain(key: str) -> str:
    return key.removeprefix(PARAMETER)


def as_text(value: object) -> str:
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def listed(values: Iterable[object]) -> str:
    return f"{', '.join(dict.fromkeys(map(as_text, values))):.300}"


def sweeps_of(cells: list[PlayedCell], key: str) -> list[list[PlayedCell]]:
    """In each, the cells at one value of the key differ only in policy and in the market's seed.

    Markets that belong to no sweep of this key are left out.
    """
    if key == "policy":
        raise InputError("each policy has a line of its own: draw against one of its parameters")
    if not _is_swept(cells, key):
        names = dict.fromkeys(name for cell in cells for name in cell.values)
        swept = [name for name in names if name.startswith(PARAMETER) and _is_swept(cells, name)]
        advice = "sweep it in a study"
        if others := differing(cells) + swept:
            advice = f"these results differ in {listed(map(plain, others))}"
        raise InputError(f"{plain(key)} is not swept here: {advice}")
    if key == "market":
        return [cells]
    if key in cells[0].facts:
        cells = [cell for cell in cells if cell.facts[key] is not None]
    others = [other for other in differing(cells) if other != key]
    found = _holding(cells, key, others)
    if key == "agents" or (key == "arms" and not found):
        # The arms may grow with the agents, by any rule, or stay a fixed number more.
        rest = [other for other in others if other not in SIZES]
        spare = _holding(cells, key, rest, lambda c: c.facts["arms"] - c.facts["agents"])
        ways = [found, spare, _holding(cells, key, rest)]
        found = max(ways, key=lambda way: (sum(map(len, way)), -len(way)))
    # Some things only ever change with the key, as sigma does with the rewards.
    free = [other for other in others if not _follows(cells, key, other)]
    if not (found := found or _holding(cells, key, free)):
        raise InputError(
            f"no two markets differ in {plain(key)} alone, but also in {listed(others)}: choose"
            " some with --where",
            options=["where"],
        )
    return found


def _holding(
    cells: list[PlayedCell],
    key: str,
    fixed: list[str],
    also: Callable[[PlayedCell], int] = lambda cell: 0,
) -> list[list[PlayedCell]]:
    """The sweeps in which these facts stay the same, and no other varies at any one value."""
    groups = grouped(cells, lambda cell: (also(cell), *(cell.facts[other] for other in fixed)))
    return [
        group
        for group in groups.values()
        if _is_swept(group, key) and all(_follows(group, key, other) for other in differing(group))
    ]


def _is_swept(cells: list[PlayedCell], key: str) -> bool:
    return len({cell.values.get(key) for cell in cells} - {None}) > 1


def _follows(cells: list[PlayedCell], key: str, other: str) -> bool:
    pairs = {(cell.values.get(key), cell.facts[other]) for cell in cells}
    return len(pairs) == len(dict(pairs))
