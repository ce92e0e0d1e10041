"""A market: who is in it, what each side prefers, and how rewards are drawn."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from market_server.markets.names import counted, distinct_names, one_of, quote
from market_server.markets.recipe import Recipe, check_size
from market_server.markets.rewards import CHOSEN_REWARDS, Rewards
from market_server.tables import Shown, Table
from protocol.errors import InputError

NOISE = 1e-12  # means closer than this differ only by floating-point rounding
KEEP_TIES = 'say ties: "keep" (in a table, add a column `ties` with the word keep)'

_ARMS_SHOWN = 7


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Market(Shown):
    """Agents and arms, what each side prefers, and how rewards are drawn.

    `market_from_arrays`, `market_from_preferences` and `load_market` are easier ways to make one.
    Each argument is also an attribute. The arrays use the positions of the agents and the arms,
    and are read-only copies.

    Args:
        agents: The agents' names.
        arms: The arms' names.
        means: (agents, arms): each agent's mean reward at each arm.
        arm_ranks: (arms, agents): how many agents the arm strictly prefers to each one, so 0 is
            its favourite. It may be None where `arm_means` is given.
        rewards: How rewards are drawn. The default is Bernoulli.
        capacities: (arms,): each arm's seats. The default is 1.
        refused: (agents, arms): true for a pair that either side will not accept. Such a pair has
            the mean 0 on both sides and comes last in both rankings, whatever was given for it.
        arm_means: (arms, agents): each arm's mean reward from each agent.
        ties: "keep" allows equal means and equal ranks. Otherwise they are an error.

    Attributes:
        recipe: The options from which the market was generated, or None.

    Raises:
        InputError: A name is repeated, or an array has a wrong shape or value.
    """

    agents: tuple[str, ...]
    arms: tuple[str, ...]
    means: NDArray[np.float64]
    arm_ranks: NDArray[np.intp]
    rewards: Rewards
    capacities: NDArray[np.intp]
    refused: NDArray[np.bool]
    arm_means: NDArray[np.float64] | None
    ties: Literal["keep"] | None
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
        *,
        ties: Literal["keep"] | None = None,
    ) -> None:
        self._keep(agents=distinct_names(agents, "agent"), arms=distinct_names(arms, "arm"))
        shape = len(self.agents), len(self.arms)
        check_size(*shape)
        refused = np.zeros(shape) if refused is None else _matrix(refused, "refused", shape)
        rewards = rewards or CHOSEN_REWARDS.get() or Rewards()
        self._keep(rewards=rewards, refused=np.nan_to_num(refused) != 0)
        self._keep(ties=None if ties is None else one_of(["keep"], ties, "ties"))
        self._keep(means=self._checked_means(means, "agent"), capacities=self._seats(capacities))
        self._keep(arm_means=None if arm_means is None else self._checked_means(arm_means, "arm"))
        self._keep(arm_ranks=self._checked_ranks(arm_ranks))

    @property
    def has_seats(self) -> bool:
        """Whether any arm can take several agents."""
        return bool(self.capacities.max() > 1)

    @property
    def has_refusals(self) -> bool:
        """Whether any pair is refused."""
        return bool(self.refused.any())

    @cached_property
    def has_ties(self) -> bool:
        """Whether an agent likes two arms equally, or an arm two agents."""
        if self.ties is None:
            return False
        sides = self.agent_ranks, self.arm_ranks
        return any((np.diff(np.sort(ranks)) == 0).any() for ranks in sides)

    @property
    def agent_ranks(self) -> NDArray[np.intp]:
        """(agents, arms): how many arms the agent strictly prefers to each one."""
        return ranks_by_score(self.means, self.refused)

    @property
    def agent_rankings(self) -> NDArray[np.intp]:
        """(agents, arms): each agent's arms, best first. Tied arms are in the market's order."""
        return _best_first(self.means, self.refused)

    @property
    def arm_rankings(self) -> NDArray[np.intp]:
        """(arms, agents): each arm's agents, best first. Tied agents are in the market's order."""
        return np.argsort(self.arm_ranks, axis=1, kind="stable")

    @cached_property
    def min_gap(self) -> float | None:
        """The smallest difference between two unequal means of one agent, if there are any."""
        gaps = np.diff(np.sort(np.where(self.refused, np.nan, self.means)))
        gaps = gaps[gaps > 0]
        return round(float(gaps.min()), 12) if gaps.size else None

    def named(self, matching: NDArray[np.intp]) -> dict[str, str | None]:
        """Give a matching the names of its agents and arms.

        Args:
            matching: (agents,): each agent's arm by its position, or -1 for none.

        Returns:
            Agent → arm, or None.
        """
        arms = (self.arms[arm] if arm >= 0 else None for arm in matching)
        return dict(zip(self.agents, arms, strict=True))

    def made_by(self, recipe: Recipe | None) -> "Market":
        """Note how a new market was generated. A changed copy of it does not inherit this."""
        self._keep(recipe=recipe)
        return self

    def _table(self) -> Table:
        """A row for each agent, and a column for each of the first arms."""
        shown = range(min(len(self.arms), _ARMS_SHOWN))
        headings = [f"arm {self.arms[arm]}" for arm in shown]
        if self.has_seats:
            for arm in shown:
                headings[arm] += f"\n{counted(int(self.capacities[arm]), 'seat')}"

        def pair(agent: int, arm: int) -> str:
            mean, rank = self.means[agent, arm], self.arm_ranks[arm, agent] + 1
            return "refused" if self.refused[agent, arm] else f"{mean:z.3f} ({rank})"

        rows = [[name, *(pair(at, arm) for arm in shown)] for at, name in enumerate(self.agents)]
        notes = [
            "Each pair has the agent's mean, and in brackets where the arm ranks it: 1 is best."
        ]
        if hidden := len(self.arms) - len(shown):
            notes.insert(0, f"{counted(hidden, 'more arm')} not shown.")
        return Table(["agent", *headings], rows, headings, [title_of(self)], notes=notes)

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
        if tied.any() and self.ties is None:
            row, place = np.argwhere(tied)[0]
            first, second = sorted(np.argsort(accepted[row])[place : place + 2])
            raise InputError(
                f"{side} {quote(rows[row])} has tied means, {means[row, first]:.12g} at "
                f"{other}s {quote(columns[first])} and {quote(columns[second])}; to keep the "
                f"tie, {KEEP_TIES}"
            )
        for row in np.flatnonzero(tied.any(axis=1)):  # so that tied means are exactly equal
            order = np.argsort(accepted[row])
            for place in np.flatnonzero(tied[row]):
                means[row, order[place + 1]] = means[row, order[place]]
        return np.ascontiguousarray(means)

    def _checked_ranks(self, values: ArrayLike | None) -> NDArray[np.intp]:
        agents, refused = len(self.agents), self.refused.T
        implied = None if self.arm_means is None else ranks_by_score(self.arm_means, refused)
        if values is None and implied is not None:
            return implied
        given = _matrix(values, "arm_ranks", (len(self.arms), agents))
        if self.ties is None:
            wrong = (np.sort(given) != np.arange(agents)).any(axis=1)
            rule = f"each rank from 0 to {agents - 1} to exactly one agent; for ties, {KEEP_TIES}"
        else:
            wrong = ~(np.isfinite(given) | refused).all(axis=1)
            rule = "a rank to each agent that is not refused"
        if wrong.any():
            raise InputError(f"arm {quote(self.arms[wrong.argmax()])} must give {rule}")
        if self.ties is None and not refused.any():
            ranks = given.astype(np.intp)
        else:
            ranks = ranks_by_score(-given, refused)
        if implied is not None and (wrong := (ranks != implied).any(axis=1)).any():
            arm = quote(self.arms[wrong.argmax()])
            raise InputError(f"arm {arm} ranks the agents otherwise than its arm_means do")
        return ranks

    def _seats(self, values: ArrayLike | None) -> NDArray[np.intp]:
        if values is None:
            return np.ones(len(self.arms), np.intp)
        seats = _matrix(values, "capacities", (len(self.arms),))
        valid = (seats >= 1) & (seats < 2**31) & (seats == seats.round())
        if not valid.all():
            arm = valid.argmin()
            raise InputError(
                f"arm {quote(self.arms[arm])} has {seats[arm]:g} seats; a capacity is a whole"
                " number from 1"
            )
        return seats.astype(np.intp)


def evenly_spaced(count: int) -> NDArray[np.float64]:
    """The means that go with a ranking of this length, best first."""
    return np.linspace(0.9, 0.1, count).round(15)


def ranks_by_score(scores: NDArray[np.float64], refused: NDArray[np.bool]) -> NDArray[np.intp]:
    """In each row, how many score strictly higher. The refused come last, and are never tied."""
    order = _best_first(scores, refused)
    falling = np.take_along_axis(np.where(refused, np.nan, scores), order, axis=1)
    places = np.where(np.diff(falling, prepend=np.nan) == 0, 0, np.arange(order.shape[1]))
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, np.maximum.accumulate(places, axis=1), axis=1)
    return ranks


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


def title_of(market: Market) -> str:
    size = f"{counted(len(market.agents), 'agent')}, {counted(len(market.arms), 'arm')}"
    return f"{size}, {market.rewards} rewards"
