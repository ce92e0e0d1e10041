"""Markets that the user's own function makes."""

from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from market_server.markets.market import Market
from market_server.markets.names import default_agents, default_arms
from market_server.markets.recipe import Recipe
from market_server.markets.rewards import (
    CHOSEN_REWARDS,
    NameOrFunction,
    Rewards,
    as_text,
    rewards_of,
)
from protocol.errors import InputError, RunError
from protocol.usercode.code import UserCode, UserFunction, parameter_names

_ARRAYS = ("means", "arm_ranks", "capacities", "refused", "arm_means")


def recipe_of_function(
    function: NameOrFunction,
    values: Mapping[str, Any],
    seed: int,
    rewards: Rewards | NameOrFunction | None,
    sigma: float | None,
) -> Recipe:
    """Its size is not known until the function has made a market."""
    if sigma is not None and rewards is None and "sigma" in parameter_names(function):
        values, sigma = {**values, "sigma": sigma}, None
    chosen = None
    if rewards is not None or sigma is not None:
        chosen = rewards_of(rewards, sigma)
    code = UserCode.of(function, values=values)
    loaded = _loaded(code) if code.content else UserFunction(code)
    return Recipe(market_class=loaded.code, agents=1, arms=1, seed=seed, rewards=chosen)


def call_market_function(recipe: Recipe, rng: np.random.Generator, *, twice: bool) -> Market:
    """With `twice`, also make sure that the market follows from the generator alone."""
    assert recipe.function
    function, same_rng = _loaded(recipe.function), deepcopy(rng)
    market = _call(function, rng, recipe.rewards)
    if twice and not _equal(market, _call(function, same_rng, recipe.rewards)):
        raise InputError(
            function.mistake(
                "made two different markets from the same seed: draw every random number from its"
                " first argument, and keep nothing between calls"
            )
        )
    if recipe.rewards:
        try:
            market = replace(market, rewards=recipe.rewards)
        except InputError as error:
            raise InputError(function.mistake(f"made a market in which {error}")) from None
    sized = replace(recipe, agents=len(market.agents), arms=len(market.arms))
    return copy(market).made_by(sized)  # the function may return one object every time


def alike(markets: Sequence[Market], trials: Sequence[int]) -> tuple[Market, ...]:
    """Markets that can be the trials of one run. If their names differ, they get the usual ones."""
    first = markets[0]
    if not (first.recipe and first.recipe.function):
        return tuple(markets)
    for trial, market in zip(trials, markets, strict=True):
        if _shape_of(market) != _shape_of(first) or not _same_rewards(market, first):
            what = (
                f"made {_shape_of(first)} for trial {trials[0] + 1}, and {_shape_of(market)} for"
                f" trial {trial + 1}: the markets of a run must share a shape and their rewards"
            )
            raise InputError(_loaded(first.recipe.function).mistake(what))
    if all((market.agents, market.arms) == (first.agents, first.arms) for market in markets):
        return tuple(markets)
    agents, arms = default_agents(len(first.agents)), default_arms(len(first.arms))
    return tuple(replace(m, agents=agents, arms=arms).made_by(m.recipe) for m in markets)


@lru_cache(maxsize=4)
def _loaded(pinned: UserCode) -> UserFunction:
    """A study calls one function for many markets, and its file may be slow to load."""
    return UserFunction(pinned)


def _call(function: UserFunction, rng: np.random.Generator, rewards: Rewards | None) -> Market:
    """The rewards are its default, or it could not make means that only they allow."""
    before = CHOSEN_REWARDS.set(rewards)
    try:
        with function.imports:
            made = function(rng)
    except RunError as error:  # nothing has been played yet
        raise InputError(str(error)) from error
    finally:
        CHOSEN_REWARDS.reset(before)
    market = getattr(made, "market", made)  # as an importer returns it
    if not isinstance(market, Market):
        what = f"must return a market, as bm.market_from_arrays makes, not {type(made).__name__}"
        raise InputError(function.mistake(what))
    return market


def _equal(one: Market, other: Market) -> bool:
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in _ARRAYS)


def _same_rewards(one: Market, other: Market) -> bool:
    """Two closures of one function have one name, but not one address."""
    return bool(as_text(one.rewards.family) == as_text(other.rewards.family))


def _shape_of(market: Market) -> str:
    """In words, all that the trials of a run must have in common."""
    agents, arms = market.means.shape
    words = f"a {agents}×{arms} market with {market.rewards} rewards"
    if market.arm_means is not None:
        words += " and arm means"
    return words
