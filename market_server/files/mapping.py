"""A market as nested dictionaries and lists: what JSON, TOML and YAML files hold."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from market_server.files.documents import Duplicate
from market_server.files.values import keyword, located, number
from market_server.markets.chance import stream
from market_server.markets.market import Market, evenly_spaced
from market_server.markets.names import distinct_names, quote
from market_server.markets.preferences import Roster, complete_ranks
from market_server.markets.recipe import check_size
from market_server.markets.rewards import Rewards
from protocol.errors import InputError

VERSION = 1
_KEYS = ("version", "means", "agent_preferences", "arm_preferences", "rewards", "description")
_NOTHING = (None, "", "~", "null")  # YAML reaches us as text, so these are its empty values

T = TypeVar("T")


def market_to_dict(market: Market) -> dict[str, Any]:
    """The market, ready for JSON. `market_from_dict` gives it back exactly."""
    family, sigma = market.rewards.family, market.rewards.sigma
    return {
        "version": VERSION,
        "rewards": family if sigma is None else {"family": family, "sigma": sigma},
        "means": {
            agent: dict(zip(market.arms, means, strict=True))
            for agent, means in zip(market.agents, market.means.tolist(), strict=True)
        },
        "arm_preferences": {
            arm: [market.agents[agent] for agent in ranking]
            for arm, ranking in zip(market.arms, market.arm_rankings.tolist(), strict=True)
        },
    }


def market_from_dict(data: object, *, seed: int = 0) -> Market:
    """Read `arm_preferences`, and `means` or `agent_preferences`. The seed completes lists."""
    _check_version(_mapping(data))
    fields = _fields(data, _KEYS)
    if "arm_preferences" not in fields:
        raise InputError("the key arm_preferences is missing")
    if ("means" in fields) == ("agent_preferences" in fields):
        raise InputError("exactly one of the keys means and agent_preferences is needed")
    if not isinstance(fields.get("description", ""), str):
        raise InputError("description: expected text")
    with located("rewards"):
        rewards = _rewards(fields.get("rewards", "bernoulli"))

    def roster(key: str, side: str) -> Roster:
        with located(key):
            return Roster(side, distinct_names(_mapping(fields[key]), side))

    def rows(key: str, owners: Roster, read: Callable[[object], T]) -> dict[str, T]:
        found = {}
        for owner, value in zip(owners.names, fields[key].values(), strict=True):
            with located(f"{key}: {quote(owner)}"):
                found[owner] = read(value)
        return found

    agents = roster("means" if "means" in fields else "agent_preferences", "agent")
    arms = roster("arm_preferences", "arm")
    check_size(len(agents), len(arms))
    arm_lists = rows("arm_preferences", arms, lambda value: agents.positions(_list(value)))
    if "means" in fields:
        means = np.array(list(rows("means", agents, lambda value: _means(value, arms)).values()))
    else:
        lists = rows("agent_preferences", agents, lambda value: arms.positions(_list(value)))
        ranks = complete_ranks(lists, "agent", arms, stream(seed, "agent lists"))
        means = evenly_spaced(len(arms))[ranks]
    arm_ranks = complete_ranks(arm_lists, "arm", agents, stream(seed, "arm lists"))
    return Market(agents.names, arms.names, means, arm_ranks, rewards)


def _check_version(data: Mapping[Any, Any]) -> None:
    """This comes first, since a newer file may have keys that we do not know."""
    with located("version"):
        version = number(next((data[key] for key in data if keyword(key) == "version"), VERSION))
        if version > VERSION:
            raise InputError(
                f"format {version:g} is newer than this bandit-market reads ({VERSION}); upgrade it"
            )
        if version != VERSION:
            raise InputError(f"there is no format {version:g}")


def _rewards(value: object) -> Rewards:
    fields = _fields({"family": value} if isinstance(value, str) else value, ("family", "sigma"))
    if "family" not in fields:
        raise InputError("the key family is missing")
    family: Any = keyword(fields["family"])
    with located("sigma"):
        sigma = None if fields.get("sigma") in _NOTHING else number(fields["sigma"])
    return Rewards(family, sigma)


def _means(value: object, arms: Roster) -> list[float]:
    given = _mapping(value)
    positions = arms.positions(list(given))
    if len(positions) < len(arms):
        missing = min(set(range(len(arms))) - set(positions))
        raise InputError(f"the mean of arm {quote(arms.names[missing])} is missing")
    means = [0.0] * len(arms)
    for position, mean in zip(positions, given.values(), strict=True):
        try:
            means[position] = number(mean)
        except InputError as error:
            raise InputError(f"{quote(arms.names[position])}: {error}") from None
    return means


def _fields(value: object, known: Collection[str]) -> dict[str, Any]:
    fields = {}
    for key, field in _mapping(value).items():
        if keyword(key) not in known:
            raise InputError(f"the key {quote(key)} is not one of {', '.join(known)}")
        if keyword(key) in fields:
            raise InputError(f"the key {quote(key)} is a duplicate")
        fields[keyword(key)] = field
    return fields


def _mapping(value: object) -> Mapping[Any, Any]:
    if isinstance(value, Duplicate):
        raise InputError(f"the key {quote(value.key)} is a duplicate")
    if not isinstance(value, Mapping):
        raise InputError(f"expected keys with values, found {quote(value)}")
    return value


def _list(value: object) -> Sequence[object]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if value in _NOTHING:
        return ()
    if isinstance(value, str | bytes) or not isinstance(value, Sequence):
        raise InputError(f"expected a list of names, best first, found {quote(value)}")
    return value
