"""The ranges of policy parameters. The loader checks them before anything runs."""

from dataclasses import dataclass
from typing import Annotated


@dataclass(frozen=True)
class Range:
    """Above `low`, or from it if `closed`, up to `high`."""

    low: float
    high: float
    closed: bool = False
    whole: bool = False

    def __contains__(self, value: float) -> bool:
        inside = self.low < value <= self.high or (self.closed and value == self.low)
        return inside and not (self.whole and value % 1)

    def __str__(self) -> str:
        ends = f"{'at least' if self.closed else 'above'} {self.low:g} and at most {self.high:g}"
        return f"that is whole, {ends}" if self.whole else ends


Positive = Annotated[float, Range(0, 1e9)]
NonNegative = Annotated[float, Range(0, 1e9, closed=True)]
Fraction = Annotated[float, Range(0, 1, closed=True)]
Growth = Annotated[float, Range(1, 1e3)]
Horizon = Annotated[float, Range(1, 1e18)]
Share = Annotated[float | None, Range(0, 1)]
Exponent = Annotated[float, Range(0, 10)]
Deviation = Annotated[float | None, Range(0, 1e9)]
Count = Annotated[float, Range(1, 1e18, closed=True, whole=True)]
Rounds = Annotated[float | None, Range(1, 1e18, closed=True, whole=True)]
Root = Annotated[float, Range(0.01, 1, closed=True)]
