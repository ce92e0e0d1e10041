"""What a study measured."""

from dataclasses import dataclass
from typing import Any

from market_server.markets.classes import classify
from market_server.results.result import Result


@dataclass(frozen=True)
class StudyResult:
    results: dict[str, dict[str, Result]]  # by market, then by policy
    parameters: dict[str, dict[str, Any]]  # by policy, defaults included


class Comparison(dict[str, Result]):
    """Each policy's result on the same sample paths, by its label or else its text."""


def facts_of(result: Result) -> dict[str, Any]:
    """What a study can sweep of a cell's market. What does not apply to it is None."""
    market, recipe = result.market, result.market.recipe
    facts = {
        "class": recipe.market_class if recipe else classify(market),
        "agents": len(market.agents),
        "arms": len(market.arms),
        "rewards": market.rewards.family,
        "sigma": market.rewards.sigma,
        "arm_policy": result.settings.arm_policy,
        "fresh_markets": result.settings.fresh_markets,
        "market_seed": recipe and recipe.seed,
    }
    shape = ("gap", "min_gap", "correlation", "several_stable", "seats")
    return facts | {key: getattr(recipe, key, None) for key in shape}


def worst(result: Result, measure: str = "regret") -> float:
    """The highest of the agents' mean regrets after the last round."""
    return float(result.measures[measure].curves[:, -1, 0].max())
