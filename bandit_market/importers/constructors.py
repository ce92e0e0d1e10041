"""Markets from Python objects."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from market_server.files import market_from_dict
from market_server.markets.market import Market
from market_server.markets.names import default_agents, default_arms
from market_server.markets.rewards import Rewards
from protocol.errors import InputError


def market_from_arrays(
    means: ArrayLike,
    arm_preferences: ArrayLike,
    *,
    agents: Sequence[str] | None = None,
    arms: Sequence[str] | None = None,
    rewards: Rewards | None = None,
) -> Market:
    """`means` is (agents, arms). Row k of `arm_preferences` lists arm k's agents, best first.

    Agents are given by their row in `means`, from 0. Names default to a, b, … and 1, 2, ….
    """
    values, rankings = as_matrix(means, "means"), as_matrix(arm_preferences, "arm_preferences")
    if rankings.shape != values.T.shape:
        raise InputError(
            f"arm_preferences has the shape {rankings.shape}; with means of {values.shape} it "
            f"needs {values.T.shape}, a row for each arm"
        )
    wrong = (np.sort(rankings) != np.arange(len(values))).any(axis=1)
    if wrong.any():
        raise InputError(
            f"row {wrong.argmax()} of arm_preferences must list each agent from 0 to "
            f"{len(values) - 1} once"
        )
    return Market(
        default_agents(len(values)) if agents is None else tuple(agents),
        default_arms(len(rankings)) if arms is None else tuple(arms),
        values,
        rankings.argsort(),
        rewards or Rewards(),
    )


def market_from_preferences(
    agent_preferences: Mapping[Any, Sequence[Any]],
    arm_preferences: Mapping[Any, Sequence[Any]],
    *,
    seed: int = 0,
    rewards: Rewards | None = None,
) -> Market:
    """Take two name → list dictionaries, best first, as the `matching` package does.

    Means are spaced evenly from 0.9 down to 0.1. The seed completes lists that leave someone out.
    """
    data = {
        "agent_preferences": agent_preferences,
        "arm_preferences": arm_preferences,
        "rewards": asdict(rewards or Rewards()),
    }
    return market_from_dict(data, seed=seed)


def as_matrix(values: ArrayLike, name: str) -> NDArray[np.float64]:
    """A two-dimensional array of floats. What a masked array hides becomes NaN."""
    try:
        matrix: NDArray[np.float64] = np.ma.asarray(values, dtype=np.float64).filled(np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not a rectangular array of numbers") from None
    if matrix.ndim != 2:
        raise InputError(f"{name} needs 2 dimensions, not {matrix.ndim}")
    return np.asarray(matrix)
