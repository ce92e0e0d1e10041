"""A market: who is in it, what each side prefers, and how rewards are drawn."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Rewards:
    """The family of every reward distribution. Only `gaussian` has a sigma."""

    family: Literal["bernoulli", "beta", "gaussian"] = "bernoulli"
    sigma: float | None = None


@dataclass(frozen=True, eq=False)
class Market:
    """Agents and arms by name; the arrays use their positions."""

    agents: tuple[str, ...]
    arms: tuple[str, ...]
    means: NDArray[np.float64]  # (agents, arms)
    arm_ranks: NDArray[np.intp]  # (arms, agents); 0 is the agent that the arm likes best
    rewards: Rewards = field(default_factory=Rewards)
