"""One view of results, whatever they came in: a list of cells."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from bandit_market.analysis.facts import facts_of
from bandit_market.analysis.study_files import holds_study, load_study
from bandit_market.analysis.study_result import StudyResult
from market_server.files.values import as_path, keyword, number
from market_server.markets.names import quote
from market_server.results.captions import policy_names
from market_server.results.labels import market_label
from market_server.results.result import Result
from market_server.results.storage import load_result
from protocol.errors import InputError

Source = Result | Mapping[str, Result] | StudyResult | str | Path

PARAMETER = "param_"  # as in a study's tables
_ALIASES = {"n": "agents", "k": "arms", "seed": "market_seed", "generate": "class"}
_SETTING = re.compile(r"[:,](\w+)=([^,]*)")


@dataclass(frozen=True, eq=False)
class Shown:
    """One policy's result on one market."""

    market: str
    policy: str  # its key in the study
    name: str  # in the legend
    result: Result
    facts: dict[str, Any]  # of the market
    parameters: dict[str, Any]  # of the policy, each under PARAMETER + its name

    @property
    def values(self) -> dict[str, Any]:
        return self.facts | self.parameters | {"market": self.market, "policy": self.policy}

    @property
    def is_old(self) -> bool:
        """Whether it was saved in format 1, with only the mean and the quartiles by round."""
        return self.result.measures["regret"].se is None


def gather(source: Source) -> list[Shown]:
    study = _as_study(source)
    cells = [(m, p, result) for m, each in study.results.items() for p, result in each.items()]
    if not cells:
        raise InputError("there are no results to draw")
    names = policy_names({policy: result for _, policy, result in cells})
    shown = []
    for market, policy, result in cells:
        given = study.parameters.get(policy) or _written(result)
        parameters = {PARAMETER + keyword(name): value for name, value in given.items()}
        shown.append(Shown(market, policy, names[policy], result, facts_of(result), parameters))
    return shown


def narrowed(cells: list[Shown], where: Mapping[str, list[Any]]) -> list[Shown]:
    """Those with one of the values of each key. A policy that lacks a parameter stays."""
    for key, wanted in [(key_of(name, cells), wanted) for name, wanted in where.items()]:
        for value in wanted or [None]:
            if not any(_has(cell, key, value) for cell in cells):
                found = listed(cell.values[key] for cell in cells if key in cell.values)
                raise InputError(f"there is no {plain(key)} {quote(value)}; it has {found}")
        cells = [c for c in cells if key not in c.values or any(_has(c, key, v) for v in wanted)]
    return cells


def relabelled(cells: list[Shown], labels: Mapping[str, str], among: list[Shown]) -> list[Shown]:
    """A new name for `ca-ucb` also renames `ca-ucb:lambda=0.1`, which keeps its parameters."""
    for old in labels:
        if not any(_has(cell, "policy", old) for cell in among):
            found = listed(cell.name for cell in among)
            raise InputError(f"there is no policy {quote(old)} to label; it has {found}")

    def name(cell: Shown) -> str:
        if exact := [new for old, new in labels.items() if old in (cell.policy, cell.name)]:
            return exact[0]
        olds = (old for old in labels if _has(cell, "policy", old))
        return next((labels[old] + cell.name[len(old) :] for old in olds), cell.name)

    renamed = [replace(cell, name=name(cell)) for cell in cells]
    if len({cell.name for cell in renamed}) < len({cell.name for cell in cells}):
        raise InputError("two policies would have the same label")
    return renamed


def key_of(name: str, cells: Sequence[Shown]) -> str:
    """If a market and a policy both have a `gap`, the one that varies is meant."""
    word, keys = keyword(name), dict.fromkeys(key for cell in cells for key in cell.values)
    meant = [key for key in (word, PARAMETER + word, _ALIASES.get(word)) if key in keys]
    if not meant:
        raise InputError(f"{quote(name)} is not one of {', '.join(map(plain, keys))}")
    return str(
        max(meant, key=lambda key: len({c.values[key] for c in cells if key in c.values}) > 1)
    )


def differing(cells: Sequence[Shown]) -> list[str]:
    """What the markets differ in, but for their seeds."""
    keys = (key for key in cells[0].facts if key != "market_seed")
    return [key for key in keys if len({cell.facts[key] for cell in cells}) > 1]


def without_setting(name: str, parameter: str) -> str:
    """`ca-ucb:lambda=0.1,gamma=2` without lambda is `ca-ucb:gamma=2`."""
    start = found.start() if (found := _SETTING.search(name)) else len(name)
    kept = [part for part in name[start + 1 :].split(",") if part]
    kept = [part for part in kept if keyword(part.partition("=")[0]) != plain(parameter)]
    return name[:start] + f":{','.join(kept)}" * bool(kept)


def plain(key: str) -> str:
    return key.removeprefix(PARAMETER)


def as_text(value: object) -> str:
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def listed(values: Iterable[object]) -> str:
    return f"{', '.join(dict.fromkeys(map(as_text, values))):.300}"


def _has(cell: Shown, key: str, wanted: object) -> bool:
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


def _as_study(source: Source) -> StudyResult:
    if isinstance(source, str | PathLike):
        folder = as_path(source)
        source = load_study(folder) if holds_study(folder) else load_result(folder)
    if isinstance(source, Result):
        source = {"": source}
    if isinstance(source, Mapping) and all(isinstance(each, Result) for each in source.values()):
        return StudyResult({"market": {str(key): each for key, each in source.items()}}, {})
    if not isinstance(source, StudyResult):
        kind = type(source).__name__
        raise InputError(f"give a result, a dict of results, a study or a folder, not this {kind}")
    return source


def _written(result: Result) -> dict[str, Any]:
    """Outside a study, only the parameters that were written out are known."""
    specs = set(result.policies.values())
    found: dict[str, Any] = dict(_SETTING.findall(specs.pop())) if len(specs) == 1 else {}
    for name, text in found.items():
        with suppress(InputError):
            found[name] = number(text)
    return found


K = TypeVar("K", bound=Hashable)
Sweep = list[Shown]

_SIZES = ("agents", "arms")


def sweeps_of(cells: list[Shown], key: str) -> list[Sweep]:
    """In each, the cells at one value of the key differ only in policy and in the market's seed.

    Markets that belong to no sweep of this key are left out.
    """
    if key == "policy":
        raise InputError("each policy has a line of its own: draw against one of its parameters")
    if len(_places(cells, key)) < 2:
        parameters = dict.fromkeys(name for cell in cells for name in cell.parameters)
        others = differing(cells) + [name for name in parameters if _is_swept(cells, name)]
        advice = f"these results differ in {listed(map(plain, others))}" if others else ""
        raise InputError(f"{plain(key)} is not swept here: {advice or 'sweep it in a study'}")
    if key == "market":
        return [cells]
    if key in cells[0].facts:
        cells = [cell for cell in cells if cell.facts[key] is not None]
    others = [other for other in differing(cells) if other != key]
    found = _holding(cells, key, others)
    if key == "agents" or (key == "arms" and not found):
        # The arms may grow with the agents, by any rule, or stay a fixed number more.
        rest = [other for other in others if other not in _SIZES]
        spare = _holding(cells, key, rest, lambda c: c.facts["arms"] - c.facts["agents"])
        ways = [found, spare, _holding(cells, key, rest)]
        found = max(ways, key=lambda way: (sum(map(len, way)), -len(way)))
    # Some things only ever change with the key, as sigma does with the rewards.
    free = [other for other in others if not _follows(cells, key, other)]
    if not (found := found or _holding(cells, key, free)):
        raise InputError(
            f"no two markets differ in {plain(key)} alone, but also in {listed(others)}: choose"
            " some with --where"
        )
    return found


def grouped(cells: Iterable[Shown], by: Callable[[Shown], K]) -> dict[K, list[Shown]]:
    groups: dict[K, list[Shown]] = {}
    for cell in cells:
        groups.setdefault(by(cell), []).append(cell)
    return groups


def _holding(
    cells: list[Shown], key: str, fixed: list[str], also: Callable[[Shown], int] = lambda cell: 0
) -> list[Sweep]:
    """The sweeps in which these facts stay the same, and no other varies at any one value."""
    groups = grouped(cells, lambda cell: (also(cell), *(cell.facts[other] for other in fixed)))
    return [
        group
        for group in groups.values()
        if _is_swept(group, key) and all(_follows(group, key, other) for other in differing(group))
    ]


def _places(cells: list[Shown], key: str) -> set[object]:
    return {cell.values.get(key) for cell in cells} - {None}


def _is_swept(cells: list[Shown], key: str) -> bool:
    return len(_places(cells, key)) > 1


def _follows(cells: list[Shown], key: str, other: str) -> bool:
    pairs = {(cell.values.get(key), cell.facts[other]) for cell in cells}
    return len(pairs) == len(dict(pairs))
