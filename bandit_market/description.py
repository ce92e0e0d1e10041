"""What can be said of a market without playing it."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_market.bounds import NoBound, Terms, phased_etc_log10, ucb_d4_terms
from market_server.markets.market import Market, stable_table
from market_server.markets.stable import agent_optimal, arm_optimal, classify, count_stable
from market_server.tables import Shown, Table


@dataclass(frozen=True)
class Bounds:
    """The paper's bounds at one horizon. In place of one that does not apply stands the reason."""

    rounds: int
    epsilon: float
    gamma: float
    phased_etc_log10: float | NoBound
    ucb_d4: Terms | NoBound


@dataclass(frozen=True, repr=False)
class Description(Shown):
    """Both matchings are agent → arm, with None for an agent that has no stable arm."""

    market: Market
    market_class: str | None
    agent_optimal: dict[str, str | None]
    arm_optimal: dict[str, str | None]
    bounds: Bounds | None = None
    stable_matchings: int | None = None  # None where there are too many to count
    unmatched: dict[str, str] = field(default_factory=dict)  # each agent with no arm → why

    @property
    def class_reason(self) -> str | None:
        """Why the market has no class, if it has none."""
        has = ["several seats"] * self.market.has_seats + ["refusals"] * self.market.has_refusals
        return f"the classes are for markets without {' or '.join(has)}" if has else None

    def to_dict(self) -> dict[str, Any]:
        """What `describe --json` prints."""
        market, rewards = self.market, self.market.rewards
        result = {
            "agents": len(market.agents),
            "arms": len(market.arms),
            "class": self.market_class,
            "agent_optimal": self.agent_optimal,
            "arm_optimal": self.arm_optimal,
            "min_gap": market.min_gap,
            "rewards": {"family": rewards.family, "sigma": rewards.sigma},
            "class_reason": self.class_reason,
            "stable_matchings": self.stable_matchings,
            "unmatched": self.unmatched,
            "seats": int(market.capacities.sum()),
            "capacities": dict(zip(market.arms, market.capacities.tolist(), strict=True)),
            "refused_pairs": int(market.refused.sum()),
            "has_arm_means": market.arm_means is not None,
        }
        if self.bounds:
            result["bounds"] = _bounds_to_dict(self.bounds, self.market.agents)
        return result

    def _table(self) -> Table:
        gap, count = self.market.min_gap, self.stable_matchings
        facts = {
            "class": self.market_class or f"none: {self.class_reason}",
            "smallest gap": "none" if gap is None else f"{gap:.4g}",
            "stable matchings": f"{count:,}" if count else "too many to count",
        }
        facts |= {"bounds": f"at T = {self.bounds.rounds:,}, in .bounds"} if self.bounds else {}
        both = {"agent-optimal arm": self.agent_optimal, "arm-optimal arm": self.arm_optimal}
        return stable_table(self.market, both, facts)


def describe(
    market: Market, *, rounds: int | None = None, epsilon: float = 0.2, gamma: float = 2.0
) -> Description:
    """The market's class and its two optimal stable matchings; with `rounds`, also its bounds."""
    best, worst = agent_optimal(market), arm_optimal(market)
    return Description(
        market,
        classify(market),
        market.named(best),
        market.named(worst),
        None if rounds is None else _bounds(market, rounds, epsilon, gamma),
        count_stable(market, best, worst),
        _unmatched(market, best),
    )


def _unmatched(market: Market, matching: NDArray[np.intp]) -> dict[str, str]:
    """Every stable matching leaves out the same agents."""
    reasons = {}
    for agent in np.flatnonzero(matching < 0):
        arms = [market.arms[arm] for arm in np.flatnonzero(~market.refused[agent])]
        if not arms:
            reason = "no arm is open to it: each pair is refused"
        elif len(arms) == len(market.arms):
            reason = "every arm is full of agents ranked higher"
        elif len(arms) == 1:
            reason = f"only arm {arms[0]} is open to it, and is full of agents ranked higher"
        else:
            reason = f"only {len(arms):,} arms are open to it, all full of agents ranked higher"
        reasons[market.agents[agent]] = reason
    return reasons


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
            terms = {each.name: getattr(value, each.name).tolist() for each in fields(value)}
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
