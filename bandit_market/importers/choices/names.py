"""Who is who in lists that people typed: repeats, stray case and misspellings."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from bandit_market.importers.choices.lists import Lists, Tiers
from bandit_market.importers.grid import Floats
from market_server.markets.names import folded, quote, some_of
from market_server.markets.preferences import Roster
from market_server.markets.recipe import check_size
from protocol.errors import InputError

log = logging.getLogger(__name__)

_LIKENESS = 0.75  # one wrong letter in four
_LABELS = re.compile(r"\d+|\b\w{1,2}\b|\b[ivx]+\b")  # what tells "Lab A" from "Lab B"


def latest(lists: Lists, side: str) -> dict[str, Tiers]:
    """Owner → list. Whoever sent a form twice meant the second."""
    owners: dict[str, str] = {}
    found, again = {}, []
    for name, tiers in lists.entries:
        if (owner := owners.setdefault(folded(name), name)) in found:
            again.append(owner)
        found[owner] = tiers
    if again:
        log.warning(
            "Kept only the last list of the %ss %s. If they are namesakes, give --%s a column that "
            "tells them apart.",
            *(side, some_of(list(dict.fromkeys(again))), side),
        )
    return found


def arms_of(by_agent: dict[str, Tiers], known: Sequence[str]) -> Roster:
    """The arms that are known from elsewhere, and then the rest in the order of first mention."""
    mentions = Counter(name for tiers in by_agent.values() for tier in tiers for name in tier)
    if not mentions:
        raise InputError("no agent lists any choice")
    spellings = _first_of_each([*known, *(name for name, _ in mentions.most_common())])
    listed = _first_of_each(known)
    arms = [spellings[key] for key in _first_of_each([*known, *mentions])]
    check_size(len(by_agent), len(arms))
    if listed and listed.keys().isdisjoint(map(folded, mentions)):
        raise InputError(
            f"the agents choose {some_of([*mentions])}, but the arms are {some_of([*known])}"
        )
    if strays := [name for name in mentions if spellings[folded(name)] != name]:
        log.warning("Took %s as the same arms typed in another way.", some_of(strays))
    alike: dict[tuple[str, ...], list[str]] = {}
    for arm in arms:
        before = alike.setdefault(tuple(_LABELS.findall(folded(arm))), [])
        if folded(arm) not in listed and (twin := Roster("", before).closest(arm, _LIKENESS)):
            if folded(twin) in listed:
                raise InputError(f"there is no arm {quote(arm)}; did you mean {quote(twin)}?")
            log.warning("%s and %s are taken as two arms.", quote(twin), quote(arm))
        before.append(arm)
        del before[:-300]  # comparing every pair of thousands would take minutes
    return Roster("arm", arms)


def ranks_in(lists: dict[str, Tiers], owners: Roster, others: Roster) -> Floats:
    """(owners, others): ranks from 1, which blanks and repeats do not use up; NaN if unlisted."""
    ranks = np.full((len(owners), len(others)), np.nan)
    places = {folded(name): at for at, name in enumerate(others.names)}
    repeaters: dict[str, None] = {}
    unknown: dict[str, None] = {}
    for at, (owner, tiers) in zip(owners.positions([*lists]), lists.items(), strict=True):
        row: dict[int, int] = {}
        for tier in tiers:
            rank = len(row) + 1
            for name in tier:
                if (place := places.get(folded(name))) is None:
                    unknown[name] = None
                elif place in row:
                    repeaters[owner] = None
                else:
                    row[place] = rank
        ranks[at, [*row]] = [*row.values()]
    if unknown and np.isnan(ranks).all():
        raise InputError(
            f"the arms list {some_of([*unknown])}, but the agents are {some_of(others.names)}; "
            "--agent gives the column that names them"
        )
    if unknown:
        close = others.closest(first := next(iter(unknown)), _LIKENESS)
        log.warning(
            "Left out %s, whom the arms list but who made no choices.%s",
            some_of([*unknown], 10),
            f" Is {quote(first)} meant as {quote(close)}?" if close else "",
        )
    if repeaters:
        log.warning("Kept only the first of a choice that %s repeated.", some_of([*repeaters]))
    return ranks


def _first_of_each(names: Iterable[str]) -> dict[str, str]:
    """Each folded name → its first spelling."""
    first: dict[str, str] = {}
    for name in names:
        first.setdefault(folded(name), name)
    return first
