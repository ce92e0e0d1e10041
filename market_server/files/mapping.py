"""A market as nested dictionaries and lists: what JSON, TOML and YAML files hold."""

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from itertools import groupby
from math import nan
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from market_server.files.documents import Duplicate
from market_server.files.values import keyword, located, number, whole
from market_server.markets.market import Market
from market_server.markets.names import default_agents, default_arms, distinct_names, one_of, quote
from market_server.markets.preferences import Roster, Tiers, means_of, ranks_of
from market_server.markets.recipe import check_size
from market_server.markets.rewards import Rewards
from protocol.errors import InputError
from protocol.usercode.code import UserCode, is_function

log = logging.getLogger(__name__)

VERSION = 3  # 2 added capacities, arm_means and unlisted; 3 added ties
UNLISTED = ("last", "refused")
_KEYS = (
    *("version", "means", "agent_preferences", "arm_preferences", "arm_means"),
    *("capacities", "unlisted", "ties", "rewards", "description"),
)
_AGENT_KEYS, _ARM_KEYS = ("means", "agent_preferences"), ("arm_preferences", "arm_means")

T = TypeVar("T")
Floats = NDArray[np.float64]


def market_to_dict(market: Market) -> dict[str, Any]:
    """The market, ready for JSON, in the oldest format that holds it. It reads back exactly."""
    agents, arms, accepted = market.agents, market.arms, ~market.refused
    wider: dict[str, Any] = {}
    if market.has_refusals:
        wider["unlisted"] = "refused"
    if market.has_seats:
        wider["capacities"] = dict(zip(arms, market.capacities.tolist(), strict=True))
    if market.arm_means is not None:
        wider["arm_means"] = _by_name(market.arm_means, accepted.T, arms, agents)
    version = 2 if wider else 1
    if market.has_ties:
        version, wider["ties"] = 3, "keep"
    if market.rewards.function:
        version = 3
    return {
        "version": version,
        "rewards": _rewards_as_data(market.rewards),
        "means": _by_name(market.means, accepted, agents, arms),
        "arm_preferences": _arm_lists(market),
        **wider,
    }


def _rewards_as_data(rewards: Rewards) -> object:
    if rewards.function:
        return rewards.function.as_data()
    if rewards.sigma is None:
        return rewards.family
    return {"family": rewards.family, "sigma": rewards.sigma}


def _arm_lists(market: Market) -> dict[str, list[Any]]:
    """Each arm's agents, best first, with a list for those who are tied."""
    lists: dict[str, list[Any]] = {}
    rankings, lengths = market.arm_rankings.tolist(), (~market.refused).sum(axis=0)
    for at, arm in enumerate(market.arms):
        listed = rankings[at][: lengths[at]]
        if market.has_ties:
            by_rank = groupby(listed, market.arm_ranks[at].item)
            tiers = [[market.agents[agent] for agent in tier] for _, tier in by_rank]
            lists[arm] = [tier if len(tier) > 1 else tier[0] for tier in tiers]
        else:
            lists[arm] = [market.agents[agent] for agent in listed]
    return lists


def market_from_dict(data: object, *, seed: int = 0, base: Path = Path()) -> Market:
    """Read the keys of a market file. The seed breaks ties in lists, and completes short ones.

    The file of a rewards function is found from `base`. None of its code is run.
    """
    fields = _checked_fields(data)
    with located("rewards"):
        rewards = _rewards(fields.get("rewards", "bernoulli"), base)
    refuse = one_of(UNLISTED, fields.get("unlisted", "last"), "unlisted:") == "refused"
    keep = one_of(("seed", "keep"), fields.get("ties", "seed"), "ties:") == "keep"

    def roster(side: str, key: str) -> Roster:
        with located(key):
            return Roster(side, distinct_names(as_mapping(fields[key]), side))

    def count(key: str) -> int:
        with located(key):
            return len(as_mapping(fields[key]))

    def rows(key: str, owners: Roster, read: Callable[[object], T]) -> dict[str, T]:
        with located(key):
            given = as_mapping(fields[key])
            values = dict(zip(owners.positions(list(given)), given.values(), strict=True))
            found = {}
            for position, owner in enumerate(owners.names):
                with located(quote(owner)):
                    found[owner] = read(values.get(position))
        return found

    def means_in(key: str, owners: Roster, others: Roster) -> Floats:
        return np.array([*rows(key, owners, lambda row: _means(row, others, refuse)).values()])

    def lists_in(key: str, owners: Roster, others: Roster) -> dict[str, Tiers]:
        return rows(key, owners, lambda row: others.tiers(as_list(row)))

    agent_key = next(key for key in _AGENT_KEYS if key in fields)
    arm_key = next(key for key in _ARM_KEYS if key in fields)
    check_size(count(agent_key), count(arm_key))
    agents, arms = roster("agent", agent_key), roster("arm", arm_key)
    ranked = partial(ranks_of, seed=seed, refuse=refuse, keep=keep)
    arm_lists = lists_in("arm_preferences", arms, agents) if "arm_preferences" in fields else None
    if "means" in fields:
        means = means_in("means", agents, arms)
    else:
        means = means_of(*ranked(lists_in("agent_preferences", agents, arms), "agent", arms))
    refused, arm_means, arm_ranks = np.isnan(means), None, None
    if "arm_means" in fields:
        arm_means = means_in("arm_means", arms, agents)
        refused |= np.isnan(arm_means.T)
    if arm_lists is not None:
        if arm_means is not None and not refuse:
            rows_of_means = zip(arm_lists.items(), arm_means, strict=True)
            arm_lists = {arm: _completed(tiers, row) for (arm, tiers), row in rows_of_means}
        arm_ranks, left_out = ranked(arm_lists, "arm", agents)
        refused |= left_out.T
    with located("capacities"):
        seats = _seats(fields.get("capacities"), arms)
    return Market(
        agents=agents.names,
        arms=arms.names,
        means=means,
        arm_ranks=arm_ranks,
        rewards=rewards,
        capacities=seats,
        refused=refused,
        arm_means=arm_means,
        ties="keep" if keep else None,
    )


def _completed(tiers: Tiers, means: Floats) -> Tiers:
    """An arm's list, and after it those whom it leaves out, in the order of its means."""
    listed = set(np.hstack([[], *tiers]).tolist())
    rest = [agent for agent in np.argsort(-means).tolist() if agent not in listed]
    tied = [list(tier) for _, tier in groupby(rest, lambda agent: means[agent].round(12))]
    return [*tiers, *(tier if len(tier) > 1 else tier[0] for tier in tied)]


def _seats(value: object, arms: Roster) -> list[int]:
    """Read arm → seats, where an arm that is left out has one; or one number for every arm."""
    if isinstance(value, str | int | float | np.number) and not is_nothing(value):
        return [whole(value)] * len(arms)
    given, seats = {} if is_nothing(value) else as_mapping(value), [1] * len(arms)
    for position, count in zip(arms.positions(list(given)), given.values(), strict=True):
        with located(quote(arms.names[position])):
            seats[position] = whole(count)
    return seats


def _by_name(
    means: Floats, accepted: NDArray[np.bool], rows: tuple[str, ...], columns: tuple[str, ...]
) -> dict[str, dict[str, float]]:
    return {
        name: {other: mean for other, mean, kept in zip(columns, row, keep, strict=True) if kept}
        for name, row, keep in zip(rows, means.tolist(), accepted.tolist(), strict=True)
    }


def _checked_fields(data: object) -> dict[str, Any]:
    _check_version(as_mapping(data))
    fields = as_fields(data, _KEYS)
    if "arm_preferences" not in fields and "arm_means" not in fields:
        raise InputError("the key arm_preferences is missing, and so is arm_means")
    if ("means" in fields) == ("agent_preferences" in fields):
        raise InputError("exactly one of the keys means and agent_preferences is needed")
    if not isinstance(fields.get("description", ""), str):
        raise InputError("description: expected text")
    return _with_names(fields)


def _check_version(data: Mapping[Any, Any]) -> None:
    """This comes first, since a newer file may have keys that we do not know."""
    with located("version"):
        version = number(next((data[key] for key in data if keyword(key) == "version"), VERSION))
        if version > VERSION:
            raise InputError(
                f"format {version:g} is newer than this bandit-market reads ({VERSION}); upgrade it"
            )
        if version not in range(1, VERSION + 1):
            raise InputError(f"there is no format {version:g}")


def _rewards(value: Any, base: Path) -> Rewards:
    if isinstance(value, Rewards):
        return value
    if is_function(value):
        return Rewards(UserCode.of(value, base))
    if isinstance(value, Mapping) and "function" in value:
        return Rewards(UserCode.from_data(value))
    fields = as_fields({"family": value} if isinstance(value, str) else value, ("family", "sigma"))
    if "family" not in fields:
        raise InputError("the key family is missing")
    family: Any = keyword(fields["family"])
    with located("sigma"):
        sigma = None if is_nothing(fields.get("sigma")) else number(fields["sigma"])
    return Rewards(family, sigma)


def _means(value: object, others: Roster, refuse: bool) -> list[float]:
    """One row of means, with NaN for a refusal."""
    given = {} if is_nothing(value) else as_mapping(value)
    positions = others.positions(list(given))
    if len(positions) < len(others) and not refuse:
        missing = others.names[min(set(range(len(others))) - set(positions))]
        raise InputError(
            f"the mean of {others.side} {quote(missing)} is missing; give it, or set the key "
            'unlisted to "refused"'
        )
    means = [nan] * len(others)
    for position, mean in zip(positions, given.values(), strict=True):
        try:
            means[position] = nan if refuse and is_nothing(mean) else number(mean)
        except InputError as error:
            raise error.at(quote(others.names[position])) from None
    return means


def _with_names(fields: dict[str, Any]) -> dict[str, Any]:
    """Where both sides are arrays, name the agents a, b, … and the arms 1, 2, …."""
    keys = [key for key in (*_AGENT_KEYS, *_ARM_KEYS) if key in fields]
    if not all(is_list(fields[key]) for key in keys):
        return fields
    check_size(len(fields[keys[0]]), len(fields[keys[1]]))
    agents, arms = default_agents(len(fields[keys[0]])), default_arms(len(fields[keys[1]]))
    named = dict(fields)
    for key in keys:
        owners, others = (agents, arms) if key in _AGENT_KEYS else (arms, agents)
        with located(key):
            rows = [as_list(row, "a row of numbers") for row in fields[key]]
            if key.endswith("means"):
                named[key] = _keyed(owners, [_keyed(others, row) for row in rows])
            else:
                named[key] = _keyed(owners, _lists(rows, others, key))
    if is_list(fields.get("capacities")):
        with located("capacities"):
            named["capacities"] = _keyed(arms, fields["capacities"])
    return named


def _keyed(names: Sequence[str], values: Sequence[object]) -> dict[str, object]:
    if len(values) != len(names):
        raise InputError(f"a list has {len(values)} entries, where {len(names)} are needed")
    return dict(zip(names, values, strict=True))


def _lists(rows: Sequence[Sequence[Any]], names: Sequence[str], key: str) -> list[list[Any]]:
    """Positions count from 0, or from 1 as in R and MATLAB if the last shows that they do."""
    used = {whole(at) for row in rows for tier in row for at in (tier if is_list(tier) else [tier])}
    first = 1 if len(names) in used and 0 not in used else 0
    if wrong := used - set(range(first, first + len(names))):
        raise InputError(f"{min(wrong)} is not a position from {first} to {first + len(names) - 1}")
    log.warning("Read each row of %s as positions from %d, best first.", key, first)

    def named(tier: Any) -> Any:
        return [*map(named, tier)] if is_list(tier) else names[whole(tier) - first]

    return [named(row) for row in rows]


def is_nothing(value: object) -> bool:
    """YAML reaches us as text, so its empty values are here too."""
    return value is None or (isinstance(value, str) and value in ("", "~", "null"))


def is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def as_fields(value: object, known: Collection[str]) -> dict[str, Any]:
    """A mapping whose keys are among the known ones, in any case or spacing."""
    fields = {}
    for key, field in as_mapping(value).items():
        if keyword(key) not in known:
            raise InputError(f"the key {quote(key)} is not one of {', '.join(known)}")
        if keyword(key) in fields:
            raise InputError(f"the key {quote(key)} is a duplicate")
        fields[keyword(key)] = field
    return fields


def as_mapping(value: object) -> Mapping[Any, Any]:
    if isinstance(value, Duplicate):
        raise InputError(f"the key {quote(value.key)} is a duplicate")
    if not isinstance(value, Mapping):
        raise InputError(f"expected keys with values, found {quote(value)}")
    return value


def as_list(value: Any, expected: str = "a list of names, best first") -> Sequence[Any]:
    if is_nothing(value):
        return ()
    if not is_list(value):
        raise InputError(f"expected {expected}, found {quote(value)}")
    return list(value.tolist() if isinstance(value, np.ndarray) else value)
