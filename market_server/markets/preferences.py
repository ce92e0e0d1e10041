"""Preference lists by name, turned into ranks by position."""

import logging
from collections.abc import Mapping, Sequence
from difflib import get_close_matches

import numpy as np
from numpy.typing import NDArray

from market_server.markets.names import clean_name, quote
from protocol.errors import InputError

log = logging.getLogger(__name__)


class Roster:
    """One side of a market, to look names up in."""

    def __init__(self, side: str, names: Sequence[str]) -> None:
        self.side = side
        self.names = tuple(names)
        self._positions = {name: position for position, name in enumerate(names)}

    def __len__(self) -> int:
        return len(self.names)

    def positions(self, values: Sequence[object]) -> list[int]:
        """Where each name stands. An unknown or repeated name is refused."""
        known = self._positions
        found = [known[v] if type(v) is str and v in known else self._find(v) for v in values]
        if len(set(found)) < len(found):
            repeated = self.names[np.bincount(found).argmax()]
            raise InputError(f"{self.side} {quote(repeated)} is repeated")
        return found

    def _find(self, value: object) -> int:
        name = clean_name(value)
        if name not in self._positions:
            folded = {known.casefold(): known for known in self.names}
            close = get_close_matches(name.casefold(), folded, n=1)
            hint = f"; did you mean {quote(folded[close[0]])}?" if close else ""
            raise InputError(f"there is no {self.side} {quote(name)}{hint}")
        return self._positions[name]


def complete_ranks(
    lists: Mapping[str, Sequence[int]], side: str, others: Roster, rng: np.random.Generator
) -> NDArray[np.intp]:
    """(lists, others): ranks from 0. Whoever a list leaves out goes last, in a random order."""
    ranks = np.full((len(lists), len(others)), -1, dtype=np.intp)
    short = []
    for row, (owner, listed) in zip(ranks, lists.items(), strict=True):
        row[list(listed)] = np.arange(len(listed))
        if len(listed) < len(others):
            row[row < 0] = len(listed) + rng.permutation(len(others) - len(listed))
            short.append(owner)
    if short:
        log.warning(
            "Completed the lists of %d of %d %ss (%s): the %ss left out go last, in an order drawn "
            "from the seed.",
            len(short),
            len(lists),
            side,
            ", ".join(map(quote, short[:3])) + (", …" if len(short) > 3 else ""),
            others.side,
        )
    return ranks
