"""What can be said of a market without playing it."""

from dataclasses import dataclass, fields
from typing import Any

from bandit_market.bounds import NoBound, Terms, phased_etc_log10, ucb_d4_terms
from market_server.markets.classes import classify
from market_server.markets.market import Market
from market_server.markets.stable import agent_optimal, arm_optimal


@dataclass(frozen=True)
class Bounds:
    """The paper's bounds at one horizon. In place of one that does not apply stands the reason."""

    rounds: int
    epsilon: float
    gamma: float
    phased_etc_log10: float | NoBound
    ucb_d4: Terms | NoBound


@dataclass(frozen=True)
class Description:
    """Both matchings are agent → arm, with None for an agent that has no stable arm."""

    market: Market
    market_class: str | None
    agent_optimal: dict[str, str | None]
    arm_optimal: dict[str, str | None]
    bounds: Bounds | None = None

    def to_dict(self) -> dict[str, Any]:
        """What `describe --json` prints."""
        rewards = self.market.rewards
        result = {
            "agents": len(self.market.agents),
            "arms": len(self.market.arms),
            "class": self.market_class,
            "agent_optimal": self.agent_optimal,
            "arm_optimal": self.arm_optimal,
            "min_gap": self.market.min_gap,
            "rewards": {"family": rewards.family, "sigma": rewards.sigma},
        }
        if self.bounds:
            result["bounds"] = _bounds_to_dict(self.bounds, self.market.agents)
        return result


def describe(
    market: Market, *, rounds: int | None = None, epsilon: float = 0.2, gamma: float = 2.0
) -> Description:
    """The market's class and its two optimal stable matchings; with `rounds`, also its bounds."""
    return Description(
        market,
        classify(market),
        market.named(agent_optimal(market)),
        market.named(arm_optimal(market)),
        None if rounds is None else _bounds(market, rounds, epsilon, gamma),
    )


def _bounds(market: Market, rounds: int, epsilon: float, gamma: float) -> Bounds:
    phased_etc: float | NoBound
    ucb_d4: Terms | NoBound
    try:
        phased_etc = float(phased_etc_log10(market, rounds, epsilon))
    except NoBound as reason:
        phased_etc = reason
    try:
        ucb_d4 = ucb_d4_terms(market, rounds, gamma)
    except NoBound as reason:
        ucb_d4 = reason
    return Bounds(rounds, epsilon, gamma, phased_etc, ucb_d4)


def _bounds_to_dict(bounds: Bounds, agents: tuple[str, ...]) -> dict[str, Any]:
    def entry(key: str, value: object) -> dict[str, Any]:
        if isinstance(value, NoBound):
            return {key: None, "reason": str(value)}
        if isinstance(value, Terms):
            terms = {field.name: getattr(value, field.name).tolist() for field in fields(value)}
            value = {
                agent: {name: term[at] for name, term in terms.items()}
                for at, agent in enumerate(agents)
            }
        return {key: value, "reason": None}

    return {
        "rounds": bounds.rounds,
        "phased-etc": {"epsilon": bounds.epsilon, **entry("log10", bounds.phased_etc_log10)},
        "ucb-d4": {"gamma": bounds.gamma, **entry("terms", bounds.ucb_d4)},
    }
