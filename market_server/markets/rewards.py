"""The families of reward distributions."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

from market_server.markets.names import one_of, quote
from market_server.options import option
from protocol.errors import InputError

FAMILIES = ("bernoulli", "beta", "gaussian")
MAX_MAGNITUDE = 1e6  # of a Gaussian mean or sigma


@dataclass(frozen=True)
class Rewards:
    """The family of every reward distribution. Only `gaussian` has a sigma."""

    family: Literal["bernoulli", "beta", "gaussian"] = option(
        str,
        "How rewards are drawn.",
        name="rewards",
        default="bernoulli",
        unset="bernoulli",
        choices=FAMILIES,
        caption="rewards",
    )
    sigma: float | None = option(
        float, "Gaussian rewards' standard deviation.", default=None, metavar="X", caption="sigma"
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "family", one_of(FAMILIES, self.family, "the family"))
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


def rewards_of(family: Any, sigma: float | None) -> Rewards:
    """A sigma alone stands for Gaussian rewards."""
    if family is None:
        family = "bernoulli" if sigma is None else "gaussian"
    return Rewards(family, sigma)
