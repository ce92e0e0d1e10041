"""Reading a study file."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from agent_client.runtime.loader import Spec, parameters
from bandit_market.launch.policy_spec import COMMAND, PolicySpec
from bandit_market.studies.cells import Cell, Labelled, Scenario, grid
from market_server.files import load_market
from market_server.files.documents import parse_toml
from market_server.files.text import decode, read_bytes
from market_server.files.values import as_path, located, number, whole
from market_server.markets.generators import generate
from market_server.markets.market import Market
from market_server.markets.names import clean_name, quote
from market_server.markets.rewards import rewards_of
from market_server.play.settings import ROUNDS, TRIALS, Settings
from protocol.errors import InputError

FORMAT = 1
MAX_CELLS = 10_000

Table = dict[str, Any]

_SIZES = {"rounds": ROUNDS, "trials": TRIALS, "seed": 0, "lanes": None}
# What each key may hold: at the top and in any market, in a generated one, and in a file's.
_MODEL = {"fresh_markets": bool, "arm_policy": str}
_NAMED_FIRST = {"generate": str, "agents": int, "arms": int, "seed": int, "min_gap": float}
_NAMED_LATER = {
    "gap": float,
    "correlation": float,
    "several_stable": bool,
    "seats": int,
    "rewards": str,
    "sigma": float,
}
_FROM_FILE = {"file": str, "name": str, "encoding": str, "sheet": str}
_KINDS = {str: "text", int: "a whole number", float: "a number", bool: "true or false"}


def read_study(path: Path) -> list[Cell]:
    """Every cell, checked. The files that a study names are found from its own folder."""
    with located(path):
        try:
            top = parse_toml(decode(read_bytes(path), path))
        except InputError as error:  # `study` has no such flag
            raise InputError(str(error).removesuffix(", or give --encoding")) from None
        assert isinstance(top, dict)
        if "format" not in top:
            raise InputError(f"a study file starts with `format = {FORMAT}`")
        if type(top["format"]) is not int or top["format"] != FORMAT:
            raise InputError(f"this version reads format {FORMAT}, not {quote(top['format'])}")
        _check_keys(top, ("format", *_SIZES, *_MODEL, "markets", "policies"))
        sizes: Table = _SIZES | {key: _value(key, top[key], int) for key in _SIZES if key in top}
        for key in (key for key in _MODEL if isinstance(top.get(key), list)):
            raise InputError(f"to sweep {key}, give its list in a [[markets]] table")
        model = {key: _value(key, top[key], kind) for key, kind in _MODEL.items() if key in top}
        Settings.of(sizes | model)

        market_tables, policy_tables = _swept(top, "markets"), _swept(top, "policies")
        if len(market_tables) * len(policy_tables) > MAX_CELLS:
            raise InputError(f"a study has at most {MAX_CELLS:,} cells")
        scenarios: dict[str, Scenario] = {}
        places: dict[str, str] = {}
        for place, table, _ in market_tables:
            with located(place):
                name, scenario = _market(table, path.parent, sizes["seed"], model)
                # Two sweeps may cross in a generated market, which is then played once.
                if name in places and ("file" in table or places[name] == place):
                    raise InputError(f"the market {name} is given twice")
                scenarios[name], places[name] = scenario, place
        policies: list[str | Labelled] = []
        for place, table, swept in policy_tables:
            with located(place):
                policies.append(_policy(table, swept, path.parent))
        return grid(scenarios, policies, **sizes, base=path.parent)


def _swept(top: Table, key: str) -> list[tuple[str, Table, list[str]]]:
    """A list's entries, once for every choice from their lists: its place, and the keys swept."""
    if not isinstance(entries := top.get(key), list) or not entries:
        raise InputError(f"a study needs at least one [[{key}]] table")
    tables: list[tuple[str, Table, list[str]]] = []
    for position, entry in enumerate(entries, 1):
        with located(place := f"{key}, entry {position}"):
            if isinstance(entry, str):
                entry = {"file" if key == "markets" else "policy": entry}
            if not isinstance(entry, dict):
                raise InputError(f"{quote(entry)} is neither a table nor text")
            swept = [name for name, value in entry.items() if isinstance(value, list)]
            tables += ((place, table, swept) for table in _choices(entry, MAX_CELLS - len(tables)))
    return tables


def _choices(table: Table, room: int) -> Iterator[Table]:
    options = {key: value if isinstance(value, list) else [value] for key, value in table.items()}
    if empty := [key for key, values in options.items() if not values]:
        raise InputError(f"{quote(empty[0])} is an empty list")
    if prod(map(len, options.values())) > room:
        raise InputError(f"a study has at most {MAX_CELLS:,} cells")
    return (dict(zip(options, choice, strict=True)) for choice in product(*options.values()))


def _market(table: Table, base: Path, seed: int, model: Table) -> tuple[str, Scenario]:
    if ("file" in table) == ("generate" in table):
        raise InputError("give either `file` or `generate`")
    kinds = (_FROM_FILE if "file" in table else _NAMED_FIRST | _NAMED_LATER) | _MODEL
    _check_keys(table, tuple(kinds))
    given = {key: _value(key, table[key], kind) for key, kind in kinds.items() if key in table}
    suffix = "".join(f",{k}={_written(v)}" for k, v in given.items() if k in _NAMED_LATER | _MODEL)
    model = model | {key: given.pop(key) for key in _MODEL if key in given}
    if "file" in given:
        name = clean_name(given.pop("name", given["file"]))
        market = _from_file(base / as_path(given.pop("file")), seed, given)
    else:
        options: Table = {"seed": seed} | given
        rewards = rewards_of(options.pop("rewards", None), options.pop("sigma", None))
        market = generate(options.pop("generate"), **options, rewards=rewards)
        recipe = market.recipe
        assert recipe
        name = f"{recipe.market_class}-{recipe.agents}x{recipe.arms}-{recipe.seed}"
        name += f"-gap{given['min_gap']}" if "min_gap" in given else ""
    return name + suffix, Scenario(market, **model)


def _from_file(path: Path, seed: int, reading: Table) -> Market:
    try:
        return load_market(path, seed=seed, **reading)
    except InputError as error:  # here they are keys, not flags
        raise InputError(re.sub(r"--(encoding|sheet)\b", r"the key `\1`", str(error))) from None


def _value(key: str, value: object, kind: type) -> Any:
    with suppress(InputError):
        if kind in (int, float):
            return whole(value) if kind is int else number(value)
        if type(value) is kind:
            return value
    raise InputError(f"{key} must be {_KINDS[kind]}, not {quote(value)}")


def _written(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value).lower()


def _policy(table: Table, swept: list[str], base: Path) -> str | Labelled:
    """A label is followed by the parameters that are swept, as the policy's text is by all."""
    settings = dict(table)
    label = settings.pop("label", None)
    if not isinstance(label, str):
        return _text(table)
    policy = PolicySpec.of(_text(settings), base).load()
    if policy and "label" in parameters(policy.function):  # then it is that parameter's value
        return _text(table)
    if "policy" in swept:
        raise InputError("a label names one policy: give each its own [[policies]] table")
    varied = ",".join(f"{key}={settings[key]}" for key in swept if key in settings)
    return Labelled(f"{label}:{varied}" if varied else label, _text(settings))


def _text(table: Table) -> str:
    """The policy as `--policy` takes it."""
    settings = dict(table)
    if not isinstance(policy := settings.pop("policy", None), str):
        raise InputError('name the policy, as in `policy = "ucb-d4"`')
    if not settings:
        return policy
    if policy.startswith(COMMAND):
        raise InputError("an outside command takes no parameters: put them on its command line")
    for key, value in settings.items():
        if not isinstance(value, int | float | str) or "," in f"{key}{value}":
            raise InputError(
                f"{quote(key)} must be a number, or text without commas, not {quote(value)}"
            )
    written = ",".join(f"{key}={value}" for key, value in settings.items())
    return policy + ("," if Spec.parse(policy).settings else ":") + written


def _check_keys(table: Table, known: tuple[str, ...]) -> None:
    if unknown := [key for key in table if key not in known]:
        raise InputError(f"unknown key {quote(unknown[0])}; the keys here are {', '.join(known)}")
