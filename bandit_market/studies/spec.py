"""Reading a study, from a file or a dictionary. All of it is checked before a market is drawn."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bandit_market.launch.memory import memory_of_this_process
from bandit_market.launch.policy_spec import PolicySpec
from bandit_market.studies.cells import Cell, Scenario, specs_by_key
from market_server.files import load_market, market_from_dict
from market_server.files.documents import parse_toml
from market_server.files.text import decode, read_bytes
from market_server.files.values import as_path, located, number, whole
from market_server.markets.generators import market_of, recipe_from
from market_server.markets.market import Market
from market_server.markets.names import clean_name, quote
from market_server.markets.recipe import Recipe
from market_server.markets.rewards import Rewards
from market_server.options import Option, options_of
from market_server.play.header import check_scale
from market_server.play.settings import Settings, named_measures
from protocol.errors import InputError
from protocol.usercode.code import UserCode, is_function, parameter_names, pin_function, with_values
from protocol.usercode.naming import parameters

FORMAT = 1
MAX_CELLS = 10_000

Entry = dict[str, Any]  # a table of the file

_SETTINGS = {option.name: option for option in options_of(Settings)}
_PER_MARKET = {name: option for name, option in _SETTINGS.items() if option.per_market}
_GENERATOR = {option.name: option for option in options_of(Recipe, Rewards)}
_FROM_FILE = ("file", "name", "encoding", "sheet")
_IN_THE_NAME = ("generate", "agents", "arms", "seed", "min_gap")  # the other keys follow it
_KINDS = {str: "text", int: "a whole number", float: "a number", bool: "true or false"}
_PAIR_BYTES = 17  # of a market: a mean, a rank and a refusal


class Choice(NamedTuple):
    """An entry with one value chosen from each of its lists."""

    place: str
    values: Entry
    swept: list[str]  # the keys that had lists


@dataclass(frozen=True, kw_only=True)
class PlannedMarket:
    """A checked [[markets]] choice, whose market is not made yet."""

    choice: Choice
    settings: Settings
    make: Callable[[], Market]
    name: str | None = None  # if it is not generated
    suffix: str = ""
    shape: tuple[int, int] = (1, 1)  # as far as it is known


def read_study(
    source: Path | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    agent_policies: Mapping[str, PolicySpec] | None = None,
) -> list[Cell]:
    """Every cell, checked. The files that a study file names are found from its own folder."""
    with located(source) if isinstance(source, Path) else nullcontext():
        try:
            if isinstance(source, Path):
                top, base = _read_file(source), source.parent
            else:
                top, base = {"format": FORMAT, **source}, Path()
            return _cells(top, base, overrides or {}, agent_policies or {})
        except InputError as error:  # here they are keys, not flags
            raise error.reworded(lambda name: f"the key `{name}`") from None


def _read_file(path: Path) -> Entry:
    data = read_bytes(path)
    try:
        text = decode(data, path)
    except InputError as error:
        if "encoding" not in error.options:  # a study has no such option
            raise
        raise InputError("it is not Unicode text: save it as UTF-8") from None
    top = parse_toml(text)
    assert isinstance(top, dict)
    return top


def _cells(
    top: Entry, base: Path, overrides: Mapping[str, Any], agent_policies: Mapping[str, PolicySpec]
) -> list[Cell]:
    if "format" not in top:
        raise InputError(f"a study file starts with `format = {FORMAT}`")
    if type(top["format"]) is not int or top["format"] != FORMAT:
        raise InputError(f"this version reads format {FORMAT}, not {quote(top['format'])}")
    _check_keys(top, ["format", *_SETTINGS, "markets", "policies"])
    for key in _PER_MARKET:
        if _is_list(top.get(key)):
            raise InputError(f"to sweep {key}, give its list in a [[markets]] table")
    options = {key: _value(_SETTINGS[key], top[key], base) for key in top.keys() & _SETTINGS}
    measures = options.get("measures", {}) | named_measures(overrides.get("measures", {}))
    options |= {**overrides, "measures": measures}
    Settings.of(options)

    market_choices, policy_choices = _swept(top, "markets"), _swept(top, "policies")
    if len(market_choices) * len(policy_choices) > MAX_CELLS:
        raise InputError(f"a study has at most {MAX_CELLS:,} cells")
    specs = []
    for choice in policy_choices:
        with located(choice.place):
            specs.append(_policy(choice, base))
    policies = specs_by_key(specs)
    code, planned = _Code(base), []
    for choice in market_choices:
        with located(choice.place):
            planned.append(_plan_market(choice, options, code))
    _check_memory(planned)

    cells: list[Cell] = []
    places: dict[str, str] = {}
    for plan in planned:
        with located(plan.choice.place):
            market = plan.make()
            name = (plan.name or _name_of(market, plan.choice.values)) + plan.suffix
            if name in places:
                # Two sweeps may cross in a built-in market, which is then played once.
                own = any(map(is_function, plan.choice.values.values()))
                if not own and not plan.name and places[name] != plan.choice.place:
                    continue
                advice = "; two functions that differ need different names" if own else ""
                raise InputError(f"the market {name} is given twice{advice}")
            places[name] = plan.choice.place
            scenario = Scenario.of(market, plan.settings, code.pin)
        for key, spec in policies.items():
            with located(f"{spec} on {name}") if len(planned) > 1 else nullcontext():
                cell = Cell.of(name, scenario, key, spec, options.get("feedback"), agent_policies)
            cells.append(cell)
    return cells


def _swept(top: Entry, key: str) -> list[Choice]:
    """The entries of [[markets]] or [[policies]], once for every choice from their lists."""
    entries = top.get(key)
    if not isinstance(entries, list | tuple) or not entries:
        raise InputError(f"a study needs at least one [[{key}]] table")
    choices: list[Choice] = []
    for position, entry in enumerate(entries, 1):
        with located(place := f"{key}, entry {position}"):
            if not isinstance(entry, Mapping):
                entry = _as_table(entry, key)
            swept = [name for name, value in entry.items() if _is_list(value)]
            for values in _choices(entry, swept, MAX_CELLS - len(choices)):
                choices.append(Choice(place, values, swept))
    return choices


def _as_table(entry: Any, key: str) -> Entry:
    """An entry may be its one value alone."""
    if key == "policies" and (isinstance(entry, str) or callable(entry)):
        return {"policy": entry}
    if key == "markets" and is_function(entry):
        return {"generate": entry}
    if key == "markets" and isinstance(getattr(entry, "market", entry), str | os.PathLike | Market):
        return {"file": entry}
    raise InputError(f"{quote(entry)} is neither a table nor text")


def _is_list(value: object) -> bool:
    return isinstance(value, list | range) or (isinstance(value, np.ndarray) and value.ndim == 1)


def _choices(entry: Mapping[str, Any], swept: list[str], room: int) -> Iterator[Entry]:
    for key in swept:
        if not len(entry[key]):
            raise InputError(f"{quote(key)} is an empty list")
    if prod(len(entry[key]) for key in swept) > room:
        raise InputError(f"a study has at most {MAX_CELLS:,} cells")
    for chosen in product(*(entry[key] for key in swept)):
        values = {**entry, **dict(zip(swept, chosen, strict=True))}
        yield {k: v.item() if isinstance(v, np.generic) else v for k, v in values.items()}


def _plan_market(choice: Choice, options: Entry, code: "_Code") -> PlannedMarket:
    given = dict(choice.values)
    if ("file" in given) == ("generate" in given):
        raise InputError("give either `file` or `generate`")
    declared, known = _GENERATOR | _PER_MARKET, ["seed", *_GENERATOR, *_PER_MARKET]
    if "file" in given:
        known = [*_FROM_FILE, *_PER_MARKET]
        if is_function(given.get("rewards")):
            known.append("rewards")
    others = {key: given.pop(key) for key in choice.values if key not in known}
    for key in given.keys() & declared:
        given[key] = _value(declared[key], given[key], code.base)
    named = {key: given[key] for key in declared if key in given and key not in _IN_THE_NAME}
    if "sheet" in choice.swept and "file" in given:
        named["sheet"] = given["sheet"]
    suffix = "".join(f",{key}={_written(value)}" for key, value in (named | others).items())

    given = {key: options[key] for key in options.keys() & _PER_MARKET} | given
    if is_function(given.get("rewards")) and "sigma" in given:
        others["sigma"] = given.pop("sigma")
    unused = code.hand_out(given, others)
    if not is_function(given.get("generate")):
        _check_keys(unused, known)
    settings = Settings.of(options | {key: given[key] for key in given.keys() & _PER_MARKET})
    plan = partial(PlannedMarket, choice=choice, settings=settings, suffix=suffix)
    if "file" in given:
        name = clean_name(given.get("name", _default_name(given["file"], choice)))
        return plan(make=partial(_given_market, given, code.base, settings.seed), name=name)
    seed = _value(_SETTINGS["seed"], given.get("seed", settings.seed), code.base)
    recipe = recipe_from(given, seed, unused)
    check_scale((recipe.agents, recipe.arms), settings)
    return plan(make=partial(market_of, recipe), shape=(recipe.agents, recipe.arms))


class _Code:
    """The market functions of one study. Each file is read once, however many markets use it."""

    def __init__(self, base: Path) -> None:
        self.base = base
        self.pin = cache(pin_function)
        self._read = cache(lambda code: code.pinned()[0])

    def hand_out(self, given: Entry, values: Entry) -> Entry:
        """Give each function in `given` the values that name its parameters. Return the rest."""
        unused = dict(values)
        for key in ("generate", "rewards", "arm_policy"):
            function: Any = given.get(key)
            if isinstance(function, UserCode):
                given[key] = function = self._read(function)
            if not (values and is_function(function)):
                continue
            own = {name: values[name] for name in parameter_names(function) if name in values}
            if callable(function):
                given[key] = with_values(function, own)
            else:
                given[key] = UserCode.of(function, values=own)
            unused = {name: value for name, value in unused.items() if name not in own}
        return unused


def _default_name(file: object, choice: Choice) -> str:
    if isinstance(file, str | os.PathLike):
        return os.fspath(file)
    if "file" in choice.swept:
        raise InputError("give each market object its own entry, so that each has a name")
    return f"market-{choice.place.rpartition(' ')[2]}"


def _given_market(given: Entry, base: Path, seed: int) -> Market:
    file = given["file"]
    if isinstance(file, str | os.PathLike):
        reading = {key: given[key] for key in given.keys() & {"encoding", "sheet"}}
        for key, value in reading.items():
            if not isinstance(value, str):
                raise InputError(f"{key} must be text, not {quote(value)}")
        market = load_market(base / as_path(file), seed=seed, **reading)
    elif isinstance(file, Mapping):
        market = market_from_dict(file, seed=seed, base=base)
    elif isinstance(made := getattr(file, "market", file), Market):  # as an importer returns it
        market = made
    else:
        raise InputError(f"file must be text, not {quote(file)}")
    if "rewards" in given:
        return replace(market, rewards=Rewards(given["rewards"]))
    return market


def _name_of(market: Market, given: Entry) -> str:
    recipe = market.recipe
    assert recipe
    name = f"{recipe.market_class}-{recipe.agents}x{recipe.arms}-{recipe.seed}"
    if recipe.function:  # its parameters follow in the suffix, if they are keys of the entry
        name = f"{_written(given['generate'])}-{recipe.agents}x{recipe.arms}-{recipe.seed}"
    if "min_gap" in given:
        return f"{name}-gap{number(given['min_gap'])}"
    return name


def _check_memory(planned: Sequence[PlannedMarket]) -> None:
    needed = sum(prod(plan.shape) for plan in planned) * _PAIR_BYTES
    free = memory_of_this_process()
    if free is not None and needed > free:
        raise InputError(
            f"its {len(planned):,} markets need about {needed >> 20:,} MB of memory, and"
            f" {free >> 20:,} MB is free: split it into several studies"
        )


def _value(option: Option, value: Any, base: Path) -> Any:
    if option.repeated:
        return named_measures(value, base)
    if option.takes_function and isinstance(value, str) and is_function(value):
        return UserCode.of(value, base)
    if option.takes_function and (is_function(value) or isinstance(value, Rewards)):
        return value
    with suppress(InputError):
        if option.kind in (int, float):
            return whole(value) if option.kind is int else number(value)
        if type(value) is option.kind:
            return value
    raise InputError(f"{option.name} must be {_KINDS[option.kind]}, not {quote(value)}")


def _written(value: Any) -> str:
    if isinstance(value, Rewards):
        return _written(value.family) if value.sigma is None else f"gaussian,sigma={value.sigma:g}"
    if is_function(value):
        return str(UserCode.of(value)).rpartition(".py:")[2]
    return f"{value:.12g}" if isinstance(value, float) else str(value).lower()


def _policy(choice: Choice, base: Path) -> PolicySpec:
    """A label is followed by the parameters that are swept, as the policy's text is by all."""
    values = dict(choice.values)
    policy = values.pop("policy", None)
    if not (isinstance(policy, str) or callable(policy)):
        raise InputError('name the policy, as in `policy = "ucb-d4"`')
    label = values.get("label")
    if not isinstance(label, str):
        return PolicySpec.of(policy, base, values)
    del values["label"]
    spec = PolicySpec.of(policy, base, values)
    if (loaded := spec.load()) and "label" in parameters(loaded.function):  # then it is its value
        with_label = {key: value for key, value in choice.values.items() if key != "policy"}
        return PolicySpec.of(policy, base, with_label)
    if "policy" in choice.swept:
        raise InputError("a label names one policy: give each its own [[policies]] table")
    varied = ",".join(f"{key}={values[key]}" for key in choice.swept if key in values)
    return replace(spec, label=clean_name(f"{label}:{varied}" if varied else label))


def _check_keys(entry: Entry, known: Sequence[str]) -> None:
    if unknown := [key for key in entry if key not in known]:
        raise InputError(f"unknown key {quote(unknown[0])}; the keys here are {', '.join(known)}")
