"""What tells the cells of a study apart."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from market_server.markets.stable import classify
from market_server.results.labels import policy_name, told_apart
from market_server.results.result import Result

Results = Mapping[str, Mapping[str, Result]]  # by market, then by policy
Parameters = Mapping[str, Mapping[str, Any]]  # by policy

_SHAPE = ("gap", "min_gap", "correlation", "several_stable", "seats")
OF_THE_GENERATOR = ("market_seed", *_SHAPE)


class Described(NamedTuple):
    """A cell that has been played."""

    market: str
    policy: str
    result: Result
    label: str
    facts: dict[str, Any]
    parameters: dict[str, Any]  # of all of the study's policies, so None for the others'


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
    return facts | {key: getattr(recipe, key, None) for key in _SHAPE}


def labels_of(results: Mapping[str, Result]) -> dict[str, str]:
    """What each policy is shown as. A key that is not its text is the user's label for it."""
    return told_apart({k: policy_name(str(k), r.policies, r.labels) for k, r in results.items()})


def described(results: Results, parameters: Parameters) -> Iterator[Described]:
    names = {name: None for values in parameters.values() for name in values}
    for market, cells in results.items():
        for policy, label in labels_of(cells).items():
            values = names | dict(parameters.get(policy, {}))
            yield Described(market, policy, cells[policy], label, facts_of(cells[policy]), values)
