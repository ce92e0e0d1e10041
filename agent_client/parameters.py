"""The ranges of policy parameters. The loader checks them before anything runs."""

from dataclasses import dataclass
from typing import Annotated


@dataclass(frozen=True)
class Range:
    """Above `low`, or from it if `closed`, up to `high`."""

    low: float
    high: float
    closed: bool = False

    def __contains__(self, value: float) -> bool:
        return self.low < value <= self.high or (self.closed and value == self.low)

    def __str__(self) -> str:
        return f"{'at least' if self.closed else 'above'} {self.low:g} and at most {self.high:g}"


Positive = Annotated[float, Range(0, 1e9)]
NonNegative = Annotated[float, Range(0, 1e9, closed=True)]
Fraction = Annotated[float, Range(0, 1, closed=True)]
Growth = Annotated[float, Range(1, 1e3)]
Horizon = Annotated[float, Range(1, 1e18)]
Share = Annotated[float | None, Range(0, 1)]
Exponent = Annotated[float, Range(0, 10)]
