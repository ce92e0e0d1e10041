"""One side's lists as a file has them, before any name is looked up."""

from dataclasses import dataclass, field
from typing import Literal

# A list in each row, or in each column; a grid of ranks; a row for each choice; and the Glasgow
# formats for stable marriage, and for hospitals and residents.
Layout = Literal["rows", "columns", "grid", "pairs", "sm", "hr"]

Tiers = list[list[str]]  # best first; those in one inner list are tied


@dataclass(frozen=True)
class Lists:
    entries: list[tuple[str, Tiers]]  # each owner and its list; an owner may come again
    notes: list[str] = field(default_factory=list)  # what was assumed
    offered: list[str] = field(default_factory=list)  # all that could be chosen, where that is said
    seats: dict[str, int] = field(default_factory=dict)  # the arms'
