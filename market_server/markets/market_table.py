"""A market, and its stable matchings, as tables."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from market_server.markets.names import counted
from market_server.showing.table import Table

if TYPE_CHECKING:
    from market_server.markets.market import Market

_ARMS = 7  # that are shown


def market_table(market: "Market") -> Table:
    """A row for each agent, and a column for each of the first arms."""
    shown = range(min(len(market.arms), _ARMS))
    seats = [f"\n{counted(count, 'seat')}" for count in market.capacities.tolist()]
    headings = [f"arm {market.arms[arm]}{seats[arm] * market.has_seats}" for arm in shown]

    def pair(agent: int, arm: int) -> str:
        mean, rank = market.means[agent, arm], market.arm_ranks[arm, agent] + 1
        return "refused" if market.refused[agent, arm] else f"{mean:z.3f} ({rank})"

    hidden = len(market.arms) - len(shown)
    return Table(
        ["agent", *headings],
        [[name, *(pair(agent, arm) for arm in shown)] for agent, name in enumerate(market.agents)],
        headings,
        [_title(market)],
        notes=[
            *[f"{counted(hidden, 'more arm')} not shown."] * bool(hidden),
            "Each pair has the agent's mean, and in brackets where the arm ranks it: 1 is best.",
        ],
    )


def _title(market: "Market") -> str:
    size = f"{counted(len(market.agents), 'agent')}, {counted(len(market.arms), 'arm')}"
    return f"{size}, {market.rewards} rewards"


def stable_table(
    market: "Market", matchings: Mapping[str, Mapping[str, str | None]], facts: Mapping[str, str]
) -> Table:
    """Each agent's arm in some matchings, which have their headings, and its mean there."""
    positions = {arm: at for at, arm in enumerate(market.arms)}
    rows = []
    for agent, means in zip(market.agents, market.means, strict=True):
        row = [agent]
        for arm in (matching[agent] for matching in matchings.values()):
            row += ["none", ""] if arm is None else [arm, f"{means[positions[arm]]:z.3f}"]
        rows.append(row)
    headings = ["agent", *(word for heading in matchings for word in (heading, "mean"))]
    return Table(headings, rows, {"mean"}, [_title(market)], list(facts.items()))
