"""Reading a study file."""

from collections.abc import Iterator
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from agent_client.runtime.loader import Spec
from bandit_market.launch.lineup import COMMAND
from bandit_market.studies.cells import Cell, grid
from market_server.files import load_market
from market_server.files.documents import parse_toml
from market_server.files.text import decode, read_bytes
from market_server.files.values import located
from market_server.markets.generators import generate
from market_server.markets.market import Market
from market_server.markets.names import clean_name, quote
from market_server.play.settings import ROUNDS, TRIALS, Settings
from protocol.errors import InputError

FORMAT = 1
MAX_CELLS = 10_000

Table = dict[str, Any]

_SIZES = {"rounds": ROUNDS, "trials": TRIALS, "seed": 0, "lanes": None}
# What each key may hold, in a table that generates markets and in one that names a file.
_GENERATED = {"generate": str, "agents": int, "arms": int, "seed": int, "min_gap": float}
_FROM_FILE = {"file": str, "name": str}
_KINDS = {str: "text", int: "a whole number", float: "a number with a decimal point"}


def read_study(path: Path) -> list[Cell]:
    """Every cell, checked. The files that a study names are found from its own folder."""
    with located(path):
        top = parse_toml(decode(read_bytes(path), path))
        assert isinstance(top, dict)
        if "format" not in top:
            raise InputError(f"a study file starts with `format = {FORMAT}`")
        if type(top["format"]) is not int or top["format"] != FORMAT:
            raise InputError(f"this version reads format {FORMAT}, not {quote(top['format'])}")
        _check_keys(top, ("format", *_SIZES, "markets", "policies"))
        sizes: Table = {key: top.get(key, default) for key, default in _SIZES.items()}
        Settings.of(**sizes, feedback="own")

        market_tables, policy_tables = _swept(top, "markets"), _swept(top, "policies")
        if len(market_tables) * len(policy_tables) > MAX_CELLS:
            raise InputError(f"a study has at most {MAX_CELLS:,} cells")
        markets: dict[str, Market] = {}
        for place, table in market_tables:
            with located(place):
                name, market = _market(table, path.parent, sizes["seed"])
                if markets.setdefault(name, market) is not market:
                    raise InputError(f"the market {name} is given twice")
        policies = []
        for place, table in policy_tables:
            with located(place):
                policies.append(_policy(table))
        return grid(markets, policies, **sizes, base=path.parent)


def _swept(top: Table, key: str) -> list[tuple[str, Table]]:
    """A list's entries, each with its place, and once for every choice from the lists in it."""
    if not isinstance(entries := top.get(key), list) or not entries:
        raise InputError(f"a study needs at least one [[{key}]] table")
    tables: list[tuple[str, Table]] = []
    for position, entry in enumerate(entries, 1):
        with located(place := f"{key}, entry {position}"):
            if isinstance(entry, str):
                entry = {"file" if key == "markets" else "policy": entry}
            if not isinstance(entry, dict):
                raise InputError(f"{quote(entry)} is neither a table nor text")
            tables += ((place, table) for table in _choices(entry, MAX_CELLS - len(tables)))
    return tables


def _choices(table: Table, room: int) -> Iterator[Table]:
    options = {key: value if isinstance(value, list) else [value] for key, value in table.items()}
    if empty := [key for key, values in options.items() if not values]:
        raise InputError(f"{quote(empty[0])} is an empty list")
    if prod(map(len, options.values())) > room:
        raise InputError(f"a study has at most {MAX_CELLS:,} cells")
    return (dict(zip(options, choice, strict=True)) for choice in product(*options.values()))


def _market(table: Table, base: Path, seed: int) -> tuple[str, Market]:
    if ("file" in table) == ("generate" in table):
        raise InputError("give either `file` or `generate`")
    kinds = _FROM_FILE if "file" in table else _GENERATED
    _check_keys(table, tuple(kinds))
    for key, value in table.items():
        if type(value) is not kinds[key]:
            raise InputError(f"{key} must be {_KINDS[kinds[key]]}, not {quote(value)}")
    if "file" in table:
        name = clean_name(table.get("name", table["file"]))
        return name, load_market(base / Path(table["file"]).expanduser(), seed=seed)
    options: Table = {"seed": seed} | table
    market = generate(options.pop("generate"), **options)
    name = "{}-{}x{}-{}".format(table["generate"], *market.means.shape, options["seed"])
    return f"{name}-gap{table['min_gap']}" if "min_gap" in table else name, market


def _policy(table: Table) -> str:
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
