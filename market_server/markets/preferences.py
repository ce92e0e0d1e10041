"""Preference lists by name, turned into ranks by position."""

import logging
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_server.markets.market import evenly_spaced
from market_server.markets.names import clean_name, quote, some_of
from market_server.markets.recipe import stream
from protocol.errors import InputError

log = logging.getLogger(__name__)

Tiers = Sequence[int | Sequence[int]]  # positions, best first; those in one inner list are tied


class Roster:
    """One side of a market, to look names up in."""

    def __init__(self, side: str, names: Sequence[str]) -> None:
        self.side = side
        self.names = tuple(names)
        self._positions = {name: position for position, name in enumerate(names)}
        self._by_case: dict[str, list[str]] = {}
        for name in names:
            self._by_case.setdefault(name.casefold(), []).append(name)

    def __contains__(self, name: str) -> bool:
        return name in self._positions

    def __len__(self) -> int:
        return len(self.names)

    def positions(self, values: Sequence[Any]) -> list[int]:
        """Where each name stands. An unknown or repeated name is refused."""
        try:
            found: list[int] = [*map(self._positions.__getitem__, values)]
        except (KeyError, TypeError):
            found = [*map(self._find, values)]
        if len(set(found)) < len(found):
            repeated = self.names[np.bincount(found).argmax()]
            raise InputError(f"{self.side} {quote(repeated)} is repeated")
        return found

    def tiers(self, values: Sequence[object]) -> Tiers:
        """The positions in a preference list, where a list within it holds names that are tied."""
        if not {list, tuple, set, frozenset} & set(map(type, values)):
            return self.positions(values)
        groups = [v if isinstance(v, list | tuple | set | frozenset) else [v] for v in values]
        found = iter(self.positions([name for group in groups for name in group]))
        return [sorted(islice(found, len(group))) for group in groups]

    def spelled(self, name: str) -> str:
        """The name as it stands here, if it differs from just one only in letter case."""
        twins = self._by_case.get(name.casefold(), [])
        return twins[0] if len(twins) == 1 else name

    def closest(self, name: str, likeness: float = 0.6) -> str | None:
        close = get_close_matches(name.casefold(), self._by_case, 1, likeness)
        return self._by_case[close[0]][-1] if close else None

    def _find(self, value: object) -> int:
        name = value if isinstance(value, str) and value in self else clean_name(value)
        if name not in self._positions:
            close = self.closest(name)
            hint = f"; did you mean {quote(close)}?" if close else ""
            raise InputError(f"there is no {self.side} {quote(name)}{hint}")
        return self._positions[name]


def ranks_of(
    lists: Mapping[str, Tiers], side: str, others: Roster, *, seed: int, refuse: bool, keep: bool
) -> tuple[NDArray[np.intp], NDArray[np.bool]]:
    """Ranks from 0, and who is refused, both (lists, others).

    Whoever a list leaves out goes last, and is also refused with `refuse`. Those who are tied or
    left out share a rank with `keep`, and are otherwise put in a random order.
    """
    if not keep:
        lists = _strict_lists(lists, side, seed)
    rng = stream(seed, f"{side} lists")
    ranks = np.full((len(lists), len(others)), -1, dtype=np.intp)
    refused, short = np.zeros(ranks.shape, np.bool), []
    for at, (owner, tiers) in enumerate(lists.items()):
        row = ranks[at]
        if keep:
            for rank, tier in enumerate(tiers):
                row[tier] = rank
        else:
            row[list(tiers)] = np.arange(len(tiers))
        if (left_out := row < 0).any():
            refused[at] = left_out & refuse
            row[left_out] = len(tiers) + (0 if keep else rng.permutation(left_out.sum()))
            short.append(owner)
    if short and not refuse:
        order = "and are tied" if keep else "in an order drawn from the seed"
        log.warning(
            f"Completed the lists of {len(short)} of {len(lists)} {side}s ({some_of(short)}): the "
            f"{others.side}s left out go last, {order}."
        )
    return ranks, refused


def means_of(ranks: NDArray[np.intp], refused: NDArray[np.bool]) -> NDArray[np.float64]:
    """(agents, arms): even steps from 0.9 to 0.1 down each agent's ranks; NaN for a refusal."""
    means = np.full(ranks.shape, np.nan)
    for row, rank, accepted in zip(means, ranks, ~refused, strict=True):
        levels, level = np.unique(rank[accepted], return_inverse=True)
        row[accepted] = evenly_spaced(len(levels))[level]
    return means


def _strict_lists(lists: Mapping[str, Tiers], side: str, seed: int) -> dict[str, list[int]]:
    """Put those who are tied in a random order."""
    rng, strict, tied = stream(seed, f"{side} ties"), {}, []
    for owner, tiers in lists.items():
        flat: list[Any] = list(tiers)
        if list in map(type, flat):
            groups = (rng.permutation(t).tolist() if isinstance(t, list) else [t] for t in flat)
            flat = [*chain.from_iterable(groups)]
        strict[owner] = flat
        if len(flat) > len(tiers):
            tied.append(owner)
    if tied:
        log.warning(
            f"Broke the ties in the lists of {len(tied)} of {len(lists)} {side}s ({some_of(tied)}) "
            'by the seed. To keep them, say ties: "keep".'
        )
    return strict
