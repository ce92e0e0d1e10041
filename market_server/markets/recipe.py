"""The options from which a random market is generated, checked once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from market_server.markets.names import quote
from market_server.markets.rewards import Rewards, as_text, name_or_function
from market_server.options import option
from protocol.errors import InputError
from protocol.limits import MAX_AGENTS, MAX_ARMS
from protocol.usercode.code import UserCode

CLASSES = ("serial-dictatorship", "spc", "alpha", "general")  # each lies within the next
GENERATED_CLASSES = (*CLASSES, "random")

# With fewer matched pairs than this, every market is in a narrower class.
_FEWEST_PAIRS = {"spc": 2, "alpha": 3, "general": 2}


@dataclass(frozen=True)
class Recipe:
    """`generate` says what each option means.

    The user's function holds its own parameters, so with one only the seed and the rewards count.
    """

    market_class: str | UserCode = option(
        str,
        f"A random market: {', '.join(GENERATED_CLASSES)}, or file.py:function.",
        name="generate",
        unset="alpha",
        metavar="CLASS",
        choices=GENERATED_CLASSES,
        takes_function=True,
        caption="class",
    )
    agents: int = option(
        int, "A random market's agents.", unset="5", metavar="N", caption="number of agents N"
    )
    arms: int = option(int, "Its arms.", unset="N + 1", metavar="K", caption="number of arms K")
    seed: int = 0
    min_gap: float | None = option(
        float,
        "Keep each agent's means at least this far apart.",
        default=None,
        unset="0.05, less past 21 arms",
        metavar="G",
        caption="least gap",
    )
    gap: float | None = option(
        float,
        "Space each agent's means exactly this far apart.",
        default=None,
        metavar="G",
        caption="gap Δ",
    )
    correlation: float | None = option(
        float,
        "How alike the agents' rankings are: 0 not at all, 100 nearly the same.",
        default=None,
        metavar="B",
        caption="correlation",
    )
    several_stable: bool = option(
        bool, "Insist on several stable matchings.", default=False, caption="several stable"
    )
    seats: int = option(
        int, "The seats of each arm.", default=1, unset="1", metavar="C", caption="seats"
    )
    rewards: Rewards | None = field(default_factory=Rewards)  # None leaves a function's own

    def __post_init__(self) -> None:
        name = name_or_function(GENERATED_CLASSES, self.market_class, "the class")
        check_size(self.agents, self.arms)
        if not isinstance(self.seed, Integral) or not 0 <= self.seed < 2**128:
            raise InputError(
                f"a seed is a whole number from 0 to 2^128 - 1, not {quote(self.seed)}"
            )
        if not isinstance(self.seats, Integral) or not 1 <= self.seats <= MAX_AGENTS:
            raise InputError(f"an arm has 1 to {MAX_AGENTS:,} seats, not {quote(self.seats)}")
        # As plain values, since a recipe is saved as JSON.
        plain = vars(self)
        plain.update(market_class=name, several_stable=bool(self.several_stable))
        plain.update({key: int(plain[key]) for key in ("agents", "arms", "seed", "seats")})
        for key in ("min_gap", "gap", "correlation"):
            plain[key] = None if plain[key] is None else float(plain[key])

        pairs, fewest = min(self.agents, self.arms), _FEWEST_PAIRS.get(str(name), 1)
        if pairs < fewest:
            raise InputError(
                f"no {self.agents}×{self.arms} market has the class {name}: with fewer than "
                f"{fewest} agents or arms, every market is in a narrower class"
            )
        if self.gap is not None and self.min_gap is not None:
            raise InputError("give a gap or a least gap (min_gap), not both")
        if self.correlation is not None and not 0 <= self.correlation < math.inf:
            raise InputError(f"the correlation is a number from 0, not {self.correlation}")
        if self.several_stable and name not in ("general", "random"):
            raise InputError(
                f"a market of the class {name} has one stable matching: for several, take the"
                " class random or general"
            )
        if self.several_stable and (pairs < 2 or self.seats >= self.agents):
            raise InputError("several stable matchings take two arms, and more agents than seats")

    @property
    def function(self) -> UserCode | None:
        """The user's own, if that makes the markets."""
        return self.market_class if isinstance(self.market_class, UserCode) else None

    def as_dict(self) -> dict[str, Any]:
        """For JSON, with functions by their addresses."""
        content = {key: as_text(value) for key, value in vars(self).items()}
        if self.rewards:
            content["rewards"] = {key: as_text(value) for key, value in vars(self.rewards).items()}
        return content

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Recipe":
        rewards = Rewards(**content["rewards"]) if content["rewards"] else None
        return cls(**{**content, "rewards": rewards})


def check_size(agents: int, arms: int) -> None:
    """Refuse a market that is empty or past the limits, before anything is allocated for it."""
    for count, side, limit in (agents, "agents", MAX_AGENTS), (arms, "arms", MAX_ARMS):
        if not isinstance(count, Integral) or not 1 <= count <= limit:
            raise InputError(f"a market has 1 to {limit:,} {side}, not {quote(count)}")


def stream(seed: int, purpose: str) -> np.random.Generator:
    """The random choices for one purpose in making a market, independent of those for others."""
    if not isinstance(seed, Integral) or not 0 <= int(seed) < 2**128:
        raise InputError(f"a seed is a whole number from 0 to 2^128 - 1, not {quote(seed)}")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(purpose.encode())))
