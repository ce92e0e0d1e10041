"""A market: who is in it, what each side prefers, and how rewards are drawn."""

from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from market_server.markets.names import distinct_names, quote
from protocol.errors import InputError
from protocol.limits import MAX_AGENTS, MAX_ARMS

FAMILIES = ("bernoulli", "beta", "gaussian")
MAX_MAGNITUDE = 1e6  # of a Gaussian mean or sigma
NOISE = 1e-12  # means closer than this differ only by floating-point rounding


@dataclass(frozen=True)
class Rewards:
    """The family of every reward distribution. Only `gaussian` has a sigma."""

    family: Literal["bernoulli", "beta", "gaussian"] = "bernoulli"
    sigma: float | None = None

    def __post_init__(self) -> None:
        if self.family not in FAMILIES:
            raise InputError(f"the family {quote(self.family)} is not one of {', '.join(FAMILIES)}")
        if self.family != "gaussian":
            if self.sigma is not None:
                raise InputError(f"{self.family} rewards have no sigma")
        elif self.sigma is None:
            raise InputError("gaussian rewards need a sigma")
        elif not isinstance(self.sigma, Real) or not 0 < self.sigma <= MAX_MAGNITUDE:
            raise InputError(
                f"sigma must be above 0 and at most {MAX_MAGNITUDE:,.0f}, not {quote(self.sigma)}"
            )
        else:
            object.__setattr__(self, "sigma", float(self.sigma))

    def __str__(self) -> str:
        return self.family if self.sigma is None else f"{self.family} (sigma {self.sigma:g})"

    @property
    def mean_range(self) -> tuple[float, float]:
        """The lowest and the highest mean that the family allows."""
        return (-MAX_MAGNITUDE, MAX_MAGNITUDE) if self.family == "gaussian" else (0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Market:
    """Agents and arms by name; the arrays use their positions, and are read-only copies."""

    agents: tuple[str, ...]
    arms: tuple[str, ...]
    means: NDArray[np.float64]  # (agents, arms)
    arm_ranks: NDArray[np.intp]  # (arms, agents); 0 is the agent that the arm likes best
    rewards: Rewards = field(default_factory=Rewards)

    def __post_init__(self) -> None:
        check_size(len(self.agents), len(self.arms))
        object.__setattr__(self, "agents", distinct_names(self.agents, "agent"))
        object.__setattr__(self, "arms", distinct_names(self.arms, "arm"))
        object.__setattr__(self, "means", self._checked_means())
        object.__setattr__(self, "arm_ranks", self._checked_ranks())
        self.means.flags.writeable = self.arm_ranks.flags.writeable = False

    @property
    def agent_rankings(self) -> NDArray[np.intp]:
        """(agents, arms): each agent's arms, best first."""
        return np.argsort(-self.means, axis=1)

    @property
    def arm_rankings(self) -> NDArray[np.intp]:
        """(arms, agents): each arm's agents, best first."""
        return np.argsort(self.arm_ranks, axis=1)

    @property
    def min_gap(self) -> float | None:
        """The smallest difference between two means of one agent; None with a single arm."""
        if len(self.arms) == 1:
            return None
        return round(float(np.diff(np.sort(self.means)).min()), 12)

    def named(self, matching: NDArray[np.intp]) -> dict[str, str | None]:
        """Turn a matching, (agents,) arm positions or -1, into agent → arm or None."""
        arms = (self.arms[arm] if arm >= 0 else None for arm in matching)
        return dict(zip(self.agents, arms, strict=True))

    def _checked_means(self) -> NDArray[np.float64]:
        means = _matrix(self.means, "means", (len(self.agents), len(self.arms)))
        low, high = self.rewards.mean_range
        outside = ~((means >= low - NOISE) & (means <= high + NOISE))
        if outside.any():
            agent, arm = np.argwhere(outside)[0]
            raise InputError(
                f"agent {quote(self.agents[agent])} has the mean {means[agent, arm]} at arm "
                f"{quote(self.arms[arm])}; {self.rewards.family} means lie between {low:,.0f} "
                f"and {high:,.0f}"
            )
        means = means.clip(low, high)
        tied = np.diff(np.sort(means)) < NOISE
        if tied.any():
            agent, place = np.argwhere(tied)[0]
            first, second = sorted(np.argsort(means[agent])[place : place + 2])
            raise InputError(
                f"agent {quote(self.agents[agent])} has tied means, {means[agent, first]:.12g} at "
                f"arms {quote(self.arms[first])} and {quote(self.arms[second])}; change one "
                "slightly, or let `bandit-market import` break ties by a seed"
            )
        return means

    def _checked_ranks(self) -> NDArray[np.intp]:
        agents = len(self.agents)
        ranks = _matrix(self.arm_ranks, "arm_ranks", (len(self.arms), agents))
        wrong = (np.sort(ranks) != np.arange(agents)).any(axis=1)
        if wrong.any():
            raise InputError(
                f"arm {quote(self.arms[wrong.argmax()])} must give each rank from 0 to "
                f"{agents - 1} to exactly one agent"
            )
        return ranks.astype(np.intp)


def check_size(agents: int, arms: int) -> None:
    """Refuse a market that is empty or past the limits, before anything is allocated for it."""
    for count, side, limit in (agents, "agents", MAX_AGENTS), (arms, "arms", MAX_ARMS):
        if not isinstance(count, Integral) or not 1 <= count <= limit:
            raise InputError(f"a market has 1 to {limit:,} {side}, not {quote(count)}")


def _matrix(values: object, name: str, shape: tuple[int, int]) -> NDArray[np.float64]:
    try:
        matrix = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} is not a rectangular array of numbers") from None
    if matrix.shape != shape:
        raise InputError(f"{name} has the shape {matrix.shape}, where {shape} is needed")
    return matrix
