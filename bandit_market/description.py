"""What can be said of a market without playing it."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_market.bounds import NoBound, Terms, phased_etc_log10, ucb_d4_terms
from market_server.markets.market import Market, title_of
from market_server.markets.rewards import as_text
from market_server.markets.stable import agent_optimal, arm_optimal, classify, count_stable
from market_server.markets.tied import stable_bounds
from market_server.tables import Shown, Table

NUMERIC = {"mean", "highest stable mean", "lowest stable mean"}  # among `stable_columns`


@dataclass(frozen=True)
class Bounds:
    """The bounds of Basu et al. (2021) at one horizon, or for each why it does not apply."""

    rounds: int
    epsilon: float
    gamma: float
    phased_etc_log10: float | NoBound
    ucb_d4: Terms | NoBound


@dataclass(frozen=True, repr=False)
class Description(Shown):
    """What `describe` finds.

    Attributes:
        market: The market.
        market_class: Its narrowest class, or None with seats, refusals or ties.
        agent_optimal: Agent → arm, with None for an agent that has no stable arm. With ties there
            may be no such matching. It is then None, and `optimal_reason` says why.
        arm_optimal: The same for the arms' best stable matching. None with ties.
        bounds: The bounds on regret, if a horizon was given.
        stable_matchings: Their number. None if they are too many to count, and with ties.
        unmatched: Each agent that has no arm in any stable matching → why. Empty with ties.
    """

    market: Market
    market_class: str | None
    agent_optimal: dict[str, str | None] | None
    arm_optimal: dict[str, str | None] | None
    bounds: Bounds | None = None
    stable_matchings: int | None = None
    unmatched: dict[str, str] = field(default_factory=dict)

    @property
    def class_reason(self) -> str | None:
        """Why the market has no class, if it has none."""
        market = self.market
        features = {
            "several seats": market.has_seats,
            "refusals": market.has_refusals,
            "ties": market.has_ties,
        }
        has = [name for name, present in features.items() if present]
        return f"the classes are for markets without {' or '.join(has)}" if has else None

    @property
    def optimal_reason(self) -> str | None:
        """Why `agent_optimal` is None, if it is."""
        return stable_bounds(self.market).reason

    @property
    def stable_means(self) -> dict[str, dict[str, float]] | None:
        """Agent → its `highest` and `lowest` mean in any stable matching, if they are known."""
        found = stable_bounds(self.market)
        if found.highest is None or found.lowest is None:
            return None
        rows = zip(self.market.agents, found.highest.tolist(), found.lowest.tolist(), strict=True)
        return {agent: {"highest": high, "lowest": low} for agent, high, low in rows}

    def to_dict(self) -> dict[str, Any]:
        """The description as plain data.

        Returns:
            What `describe --json` prints.
        """
        market, rewards = self.market, self.market.rewards
        result = {
            "agents": len(market.agents),
            "arms": len(market.arms),
            "class": self.market_class,
            "agent_optimal": self.agent_optimal,
            "arm_optimal": self.arm_optimal,
            "min_gap": market.min_gap,
            "rewards": {"family": as_text(rewards.family), "sigma": rewards.sigma},
            "class_reason": self.class_reason,
            "stable_matchings": self.stable_matchings,
            "unmatched": self.unmatched,
            "seats": int(market.capacities.sum()),
            "capacities": dict(zip(market.arms, market.capacities.tolist(), strict=True)),
            "refused_pairs": int(market.refused.sum()),
            "has_arm_means": market.arm_means is not None,
            "has_ties": market.has_ties,
            "optimal_reason": self.optimal_reason,
            "stable_means": self.stable_means,
        }
        if self.bounds:
            result["bounds"] = _bounds_to_dict(self.bounds, self.market.agents)
        return result

    def _table(self) -> Table:
        gap = self.market.min_gap
        facts = {
            "class": self.market_class or f"none: {self.class_reason}",
            "smallest gap": "none" if gap is None else f"{gap:.4g}",
            "stable": stable_summary(self),
        }
        if self.bounds:
            facts["bounds"] = f"at T = {self.bounds.rounds:,}, in .bounds"
        columns = stable_columns(self)
        headings = [heading for heading, _ in columns]
        rows = [list(row) for row in zip(*(cells for _, cells in columns), strict=True)]
        return Table(headings, rows, NUMERIC, [title_of(self.market)], list(facts.items()))


def stable_summary(description: Description) -> str:
    """One line on the stable matchings."""
    if description.market.has_ties:
        if description.optimal_reason:
            return description.optimal_reason
        if stable_bounds(description.market).several_optimal:
            return "with these ties, several stable matchings are the best for every agent"
        return "with these ties, one stable matching is the best for every agent"
    count = description.stable_matchings
    if count is None:
        return "several matchings, too many to count"
    return "one matching" if count == 1 else f"{count:,} matchings"


def stable_columns(description: Description) -> list[tuple[str, list[str]]]:
    """The headings and cells of a table with each agent's stable arms and means."""
    market = description.market
    positions = {arm: at for at, arm in enumerate(market.arms)}
    columns = [("agent", list(market.agents))]
    for side, matching in ("agent", description.agent_optimal), ("arm", description.arm_optimal):
        if matching is not None:
            pairs = enumerate(matching.values())
            means = [f"{market.means[at, positions[arm]]:z.3f}" if arm else "" for at, arm in pairs]
            columns.append((f"{side}-optimal arm", [arm or "none" for arm in matching.values()]))
            columns.append(("mean", means))
    if market.has_ties and (ranges := description.stable_means):
        for end in "highest", "lowest":
            columns.append((f"{end} stable mean", [f"{r[end]:z.3f}" for r in ranges.values()]))
    return columns


def describe(
    market: Market, *, rounds: int | None = None, epsilon: float = 0.2, gamma: float = 2.0
) -> Description:
    """Find a market's class and its best and worst stable matchings.

    Args:
        market: A market, or the path of its file.
        rounds: A horizon at which to add the bounds on regret of Basu et al. (2021).
        epsilon: The ε of phased-etc in those bounds.
        gamma: The γ of ucb-d4 in those bounds.

    Returns:
        A description, which prints as a table. Its `to_dict()` is what `describe --json` prints.

    Raises:
        InputError: The horizon or a parameter is out of range.

    Example:
        >>> bm.describe(bm.generate("spc", 3, 3)).market_class
        'spc'
    """
    bounds = None if rounds is None else _bounds(market, rounds, epsilon, gamma)
    if market.has_ties:
        optimal = stable_bounds(market).optimal
        return Description(
            market=market,
            market_class=None,
            agent_optimal=None if optimal is None else market.named(optimal),
            arm_optimal=None,
            bounds=bounds,
        )
    best, worst = agent_optimal(market), arm_optimal(market)
    return Description(
        market=market,
        market_class=classify(market),
        agent_optimal=market.named(best),
        arm_optimal=market.named(worst),
        bounds=bounds,
        stable_matchings=count_stable(market, best, worst),
        unmatched=_unmatched(market, best),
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
    return Bounds(
        rounds=rounds, epsilon=epsilon, gamma=gamma, phased_etc_log10=phased_etc, ucb_d4=ucb_d4
    )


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
