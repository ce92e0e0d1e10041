"""Finding the markets of a study that differ in one thing only."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

from bandit_market.figures.selection import Shown, differing, listed, plain
from protocol.errors import InputError

K = TypeVar("K", bound=Hashable)
Sweep = list[Shown]

_SIZES = ("agents", "arms")


def sweeps_of(cells: list[Shown], key: str) -> list[Sweep]:
    """In each, the cells at one value of the key differ only in policy and in the market's seed.

    Markets that belong to no sweep of this key are left out.
    """
    if key == "policy":
        raise InputError("each policy has a line of its own: draw against one of its parameters")
    if len(_places(cells, key)) < 2:
        parameters = dict.fromkeys(name for cell in cells for name in cell.parameters)
        others = differing(cells) + [name for name in parameters if _is_swept(cells, name)]
        advice = f"these results differ in {listed(map(plain, others))}" if others else ""
        raise InputError(f"{plain(key)} is not swept here: {advice or 'sweep it in a study'}")
    if key == "market":
        return [cells]
    if key in cells[0].facts:
        cells = [cell for cell in cells if cell.facts[key] is not None]
    others = [other for other in differing(cells) if other != key]
    found = _holding(cells, key, others)
    if key == "agents" or (key == "arms" and not found):
        # The arms may grow with the agents, by any rule, or stay a fixed number more.
        rest = [other for other in others if other not in _SIZES]
        spare = _holding(cells, key, rest, lambda c: c.facts["arms"] - c.facts["agents"])
        ways = [found, spare, _holding(cells, key, rest)]
        found = max(ways, key=lambda way: (sum(map(len, way)), -len(way)))
    # Some things only ever change with the key, as sigma does with the rewards.
    free = [other for other in others if not _follows(cells, key, other)]
    if not (found := found or _holding(cells, key, free)):
        raise InputError(
            f"no two markets differ in {plain(key)} alone, but also in {listed(others)}: choose"
            " some with --where"
        )
    return found


def grouped(cells: Iterable[Shown], by: Callable[[Shown], K]) -> dict[K, list[Shown]]:
    groups: dict[K, list[Shown]] = {}
    for cell in cells:
        groups.setdefault(by(cell), []).append(cell)
    return groups


def _holding(
    cells: list[Shown], key: str, fixed: list[str], also: Callable[[Shown], int] = lambda cell: 0
) -> list[Sweep]:
    """The sweeps in which these facts stay the same, and no other varies at any one value."""
    groups = grouped(cells, lambda cell: (also(cell), *(cell.facts[other] for other in fixed)))
    return [
        group
        for group in groups.values()
        if _is_swept(group, key) and all(_follows(group, key, other) for other in differing(group))
    ]


def _places(cells: list[Shown], key: str) -> set[object]:
    return {cell.values.get(key) for cell in cells} - {None}


def _is_swept(cells: list[Shown], key: str) -> bool:
    return len(_places(cells, key)) > 1


def _follows(cells: list[Shown], key: str, other: str) -> bool:
    pairs = {(cell.values.get(key), cell.facts[other]) for cell in cells}
    return len(pairs) == len(dict(pairs))
