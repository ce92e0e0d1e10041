"""The families of reward distributions."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Real
from typing import Any

from market_server.markets.names import one_of, quote
from market_server.options import option
from protocol.errors import InputError
from protocol.usercode.code import UserCode, is_function

FAMILIES = ("bernoulli", "beta", "gaussian")
MAX_MAGNITUDE = 1e6  # of a Gaussian mean or sigma

# A name, or in its place the user's function: as text, as itself, or pinned.
NameOrFunction = str | Callable[..., Any] | UserCode


@dataclass(frozen=True)
class Rewards:
    """How every reward is drawn around its mean.

    Args:
        family: "bernoulli", "beta", "gaussian", or your own function, also as `file.py:function`.
            It gets `draw`, with the arrays `mean`, `uniform`, `agent`, `arm` and `round`, and
            returns the rewards, element by element.
        sigma: The standard deviation of Gaussian rewards. Your function gets it as a parameter.

    Raises:
        InputError: The family is unknown, or it does not fit the sigma.

    Example:
        ```python
        market = bm.generate("alpha", rewards=bm.Rewards("gaussian", sigma=1))
        ```
    """

    family: NameOrFunction = option(
        str,
        f"How rewards are drawn: {', '.join(FAMILIES)}, or file.py:function.",
        name="rewards",
        default="bernoulli",
        unset="bernoulli",
        metavar="FAMILY",
        choices=FAMILIES,
        takes_function=True,
        caption="rewards",
    )
    sigma: float | None = option(
        float, "Gaussian rewards' standard deviation.", default=None, metavar="X", caption="sigma"
    )

    def __post_init__(self) -> None:
        if is_function(self.family):
            values = {} if self.sigma is None else {"sigma": self.sigma}
            object.__setattr__(self, "family", UserCode.of(self.family, values=values))
            object.__setattr__(self, "sigma", None)
            return
        object.__setattr__(self, "family", name_or_function(FAMILIES, self.family, "the family"))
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
        if self.sigma is None:
            return str(self.family)
        return f"{self.family} (sigma {self.sigma:g})"

    @property
    def function(self) -> UserCode | None:
        """The user's own function, if that is the family."""
        return self.family if isinstance(self.family, UserCode) else None

    @property
    def is_bounded(self) -> bool:
        """Whether every reward is known to lie in [0, 1]."""
        return self.family in ("bernoulli", "beta")

    @property
    def mean_range(self) -> tuple[float, float]:
        """The lowest and the highest mean that the family allows."""
        return (0.0, 1.0) if self.is_bounded else (-MAX_MAGNITUDE, MAX_MAGNITUDE)


# While a user's function makes a market: the rewards that were chosen for it from outside.
CHOSEN_REWARDS: ContextVar[Rewards | None] = ContextVar("chosen_rewards", default=None)


def rewards_of(family: Rewards | NameOrFunction | None, sigma: float | None) -> Rewards:
    """From the two options. A sigma alone stands for Gaussian rewards."""
    if isinstance(family, Rewards):
        return family if sigma is None else Rewards(family.family, sigma)
    if family is None:
        family = "bernoulli" if sigma is None else "gaussian"
    return Rewards(family, sigma)


def name_or_function(names: tuple[str, ...], given: Any, what: str) -> str | UserCode:
    """Wherever a name goes, the user's function can go. This runs none of its code."""
    if is_function(given):
        return UserCode.of(given)
    try:
        return one_of(names, given, what)
    except InputError as error:
        raise InputError(f"{error}; or give your own, as file.py:function") from None


def as_text(given: Any) -> Any:
    """A function by its address, for JSON. Any other value stays as it is."""
    return given.address if isinstance(given, UserCode) else given
