"""A market: who is in it, what each side prefers, and how rewards are drawn."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from market_server.markets.names import counted, distinct_names, quote
from market_server.markets.recipe import Recipe, check_size
from market_server.markets.rewards import Rewards
from market_server.tables import Shown, Table
from protocol.errors import InputError

NOISE = 1e-12  # means closer than this differ only by floating-point rounding


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Market(Shown):
    """Agents and arms by name; the arrays use their positions, and are read-only copies.

    A refused pair is one that either side will not accept. Whatever was given for it, it has the
    mean 0 on both sides, and comes last in both rankings.
    """

    agents: tuple[str, ...]
    arms: tuple[str, ...]
    means: NDArray[np.float64]  # (agents, arms)
    arm_ranks: NDArray[np.intp]  # (arms, agents); 0 is the agent that the arm likes best
    rewards: Rewards
    capacities: NDArray[np.intp]  # (arms,): each arm's seats
    refused: NDArray[np.bool]  # (agents, arms)
    arm_means: NDArray[np.float64] | None  # (arms, agents), in the order of `arm_ranks`
    recipe: Recipe | None = field(default=None, init=False)  # if the market was generated

    def __init__(
        self,
        agents: tuple[str, ...],
        arms: tuple[str, ...],
        means: ArrayLike,
        arm_ranks: ArrayLike | None,
        rewards: Rewards | None = None,
        capacities: ArrayLike | None = None,
        refused: ArrayLike | None = None,
        arm_means: ArrayLike | None = None,
    ) -> None:
        """`arm_ranks` may be None where `arm_means` are given."""
        self._keep(agents=distinct_names(agents, "agent"), arms=distinct_names(arms, "arm"))
        check_size(*(shape := (len(self.agents), len(self.arms))))
        refused = np.zeros(shape) if refused is None else _matrix(refused, "refused", shape)
        self._keep(rewards=rewards or Rewards(), refused=refused != 0, arm_means=None)
        self._keep(means=self._checked_means(means, "agent"), capacities=self._seats(capacities))
        if arm_means is not None:
            self._keep(arm_means=self._checked_means(arm_means, "arm"))
        self._keep(arm_ranks=self._checked_ranks(arm_ranks))

    @property
    def has_seats(self) -> bool:
        """Whether any arm can take several agents."""
        return bool(self.capacities.max() > 1)

    @property
    def has_refusals(self) -> bool:
        return bool(self.refused.any())

    @property
    def agent_rankings(self) -> NDArray[np.intp]:
        """(agents, arms): each agent's arms, best first."""
        return _best_first(self.means, self.refused)

    @property
    def arm_rankings(self) -> NDArray[np.intp]:
        """(arms, agents): each arm's agents, best first."""
        return np.argsort(self.arm_ranks, axis=1)

    @cached_property
    def min_gap(self) -> float | None:
        """The smallest difference between two means of one agent; None if none has two arms."""
        gaps = np.diff(np.sort(np.where(self.refused, np.nan, self.means)))
        return None if np.isnan(gaps).all() else round(float(np.nanmin(gaps)), 12)

    def named(self, matching: NDArray[np.intp]) -> dict[str, str | None]:
        """Turn a matching, (agents,) arm positions or -1, into agent → arm or None."""
        arms = (self.arms[arm] if arm >= 0 else None for arm in matching)
        return dict(zip(self.agents, arms, strict=True))

    def made_by(self, recipe: Recipe | None) -> "Market":
        """Note how a new market was generated. A changed copy of it does not inherit this."""
        self._keep(recipe=recipe)
        return self

    def _table(self) -> Table:
        return market_table(self)

    def _keep(self, **values: Any) -> None:
        for value in values.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(values)

    def _checked_means(self, values: ArrayLike, side: str) -> NDArray[np.float64]:
        """The agents' means at the arms, or the arms' at the agents."""
        if side == "agent":
            name, other, rows, columns = "means", "arm", self.agents, self.arms
        else:
            name, other, rows, columns = "arm_means", "agent", self.arms, self.agents
        refused = self.refused if side == "agent" else self.refused.T
        means = np.where(refused, 0, _matrix(values, name, (len(rows), len(columns))))
        low, high = self.rewards.mean_range
        outside = ~((means >= low - NOISE) & (means <= high + NOISE))
        if outside.any():
            row, column = np.argwhere(outside)[0]
            raise InputError(
                f"{side} {quote(rows[row])} has the mean {means[row, column]} at {other} "
                f"{quote(columns[column])}; {self.rewards.family} means lie between {low:,.0f} "
                f"and {high:,.0f}"
            )
        means = means.clip(low, high)
        accepted = np.where(refused, np.nan, means)
        tied = np.diff(np.sort(accepted)) < NOISE
        if tied.any():
            row, place = np.argwhere(tied)[0]
            first, second = sorted(np.argsort(accepted[row])[place : place + 2])
            raise InputError(
                f"{side} {quote(rows[row])} has tied means, {means[row, first]:.12g} at "
                f"{other}s {quote(columns[first])} and {quote(columns[second])}; change one "
                "slightly, or let `bandit-market import` break ties by a seed"
            )
        return np.ascontiguousarray(means)

    def _checked_ranks(self, values: ArrayLike | None) -> NDArray[np.intp]:
        agents, refused = len(self.agents), self.refused.T
        implied = None if self.arm_means is None else _best_first(self.arm_means, refused).argsort()
        if values is None and implied is not None:
            return implied
        given = _matrix(values, "arm_ranks", (len(self.arms), agents))
        wrong = (np.sort(given) != np.arange(agents)).any(axis=1)
        if wrong.any():
            raise InputError(
                f"arm {quote(self.arms[wrong.argmax()])} must give each rank from 0 to "
                f"{agents - 1} to exactly one agent"
            )
        ranks = _best_first(-given, refused).argsort() if refused.any() else given.astype(np.intp)
        if implied is not None and (wrong := (ranks != implied).any(axis=1)).any():
            arm = quote(self.arms[wrong.argmax()])
            raise InputError(f"arm {arm} ranks the agents otherwise than its arm_means do")
        return ranks

    def _seats(self, values: ArrayLike | None) -> NDArray[np.intp]:
        if values is None:
            return np.ones(len(self.arms), np.intp)
        seats = _matrix(values, "capacities", (len(self.arms),))
        for arm in np.flatnonzero(~((seats >= 1) & (seats < 2**31) & (seats == seats.round())))[:1]:
            raise InputError(
                f"arm {quote(self.arms[arm])} has {seats[arm]:g} seats; a capacity is a whole"
                " number from 1"
            )
        return seats.astype(np.intp)


def evenly_spaced(count: int) -> NDArray[np.float64]:
    """The means that go with a ranking of this length, best first."""
    return np.linspace(0.9, 0.1, count).round(15)


def _best_first(scores: NDArray[np.float64], refused: NDArray[np.bool]) -> NDArray[np.intp]:
    return np.argsort(np.where(refused, np.inf, -scores), axis=1, kind="stable")


def _matrix(values: object, name: str, shape: tuple[int, ...]) -> NDArray[np.float64]:
    try:
        matrix = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is not a rectangular array of numbers") from None
    if matrix.shape != shape:
        raise InputError(f"{name} has the shape {matrix.shape}, where {shape} is needed")
    return matrix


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
