"""Both sides' lists of choices as a market, and who is who in names that people typed."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from os import PathLike
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from bandit_market.importers.evidence import Told, is_chosen
from bandit_market.importers.lists import Lists, Tiers, read_glasgow, read_preflib, read_table
from bandit_market.importers.rules import (
    Floats,
    Grid,
    Imported,
    Rules,
    Ties,
    Unlisted,
    check_count,
    make_market,
    sample,
)
from bandit_market.importers.scores import is_frame, is_missing
from bandit_market.importers.seats import Capacities, named_seats, with_seats
from market_server.files import documents
from market_server.files.mapping import as_list, as_mapping, is_list
from market_server.files.text import FilePath, read_source
from market_server.files.values import as_path, located
from market_server.markets.names import clean_name, folded, one_of, quote, some_of
from market_server.markets.preferences import Roster
from market_server.markets.recipe import check_size
from market_server.markets.rewards import Rewards
from protocol.errors import InputError

log = logging.getLogger(__name__)

Choices = FilePath | Mapping[Any, Sequence[Any]] | ArrayLike  # the last is a DataFrame
Layout = Literal["rows", "columns", "grid", "pairs", "sm", "hr"]
Best = Literal["lowest", "highest"]

_LIKENESS = 0.75  # one wrong letter in four
_LABELS = re.compile(r"\d+|\b\w{1,2}\b|\b[ivx]+\b")  # what tells "Lab A" from "Lab B"


def import_choices(
    agent_lists: Choices,
    arm_lists: Choices | None = None,
    *,
    capacities: Capacities | None = None,
    unlisted: Unlisted | None = None,
    ties: Ties = "seed",
    layout: Layout | None = None,
    agent: str | None = None,
    arm: str | None = None,
    choices: str | Sequence[str] | None = None,
    best: Best | None = None,
    arm_choices: str | Sequence[str] | None = None,
    arm_best: Best | None = None,
    agents: int | None = None,
    seed: int = 0,
    min_gap: float | None = None,
    rewards: Rewards | None = None,
    encoding: str | None = None,
    agent_sheet: str | None = None,
    arm_sheet: str | None = None,
) -> Imported:
    """Make a market of lists of first, second and third choices.

    A table is read only if its cells prove the layout. What was read is logged as a warning.

    Args:
        agent_lists: A table, a PrefLib or Glasgow file, a DataFrame, or agent → arms, best first.
        arm_lists: The same for the arms. An arm with no list has all agents tied.
        capacities: The arms' seats: a file, arm → seats, a list, or one number for all.
        unlisted: Those whom a list leaves out go "last" or are "refused", as in a Glasgow file.
        ties: Ties go by the "seed" or by the "order" of listing, or you "keep" them.
        layout: "rows", "columns", "grid", "pairs", or Glasgow's "sm" or "hr", in place of a guess.
        agent: The column that names the agents, or several whose cells are joined: "First,Last".
        arm: The column of `arm_lists` that names the arms.
        choices: The columns of choices, best first: headings, numbers from 1, or a range, "4-9".
        best: Whether the "lowest" or the "highest" number in a grid is best.
        arm_choices: As `choices`, for `arm_lists`.
        arm_best: As `best`, for `arm_lists`.
        agents: The size of a sample of the agents to take.
        seed: Decides the ties and the sample.
        min_gap: The least difference between two means of one agent.
        rewards: How rewards are drawn. The default is Bernoulli.
        encoding: The files' code page, if it is not Unicode or Windows-1252.
        agent_sheet: The sheet of `agent_lists`, if it is a workbook.
        arm_sheet: The sheet of `arm_lists`, if it is a workbook.

    Returns:
        The `market`, and the `changes` that it took to make it.

    Raises:
        InputError: The lists are wrong or unclear. The message names the option that settles it.

    Example:
        >>> import_choices({"ann": ["Kiln", "Loom"], "bob": ["Loom"]}).market.arms
        ('Kiln', 'Loom')
    """
    rules = Rules(
        ranks="both",
        ties=ties,
        unlisted=unlisted or "last",
        seed=seed,
        min_gap=min_gap,
        rewards=rewards,
    )
    shape = layout and one_of(get_args(Layout), layout, "the layout")
    best = best and one_of(get_args(Best), best, "best")
    arm_best = arm_best and one_of(get_args(Best), arm_best, "arm_best")
    told = Told(side="agent", layout=shape, owner=agent, choices=choices, best=best)
    chosen, ranked, glasgow = _read(agent_lists, told, encoding, agent_sheet, agents is not None)
    everyone = frozenset(name for name, _ in chosen.entries)
    if arm_lists is not None:
        if ranked:
            raise InputError("a Glasgow file holds the arms' lists too; give no second file")
        told = Told(
            side="arm", layout=shape, owner=arm, choices=arm_choices, best=arm_best, known=everyone
        )
        ranked = _read(arm_lists, told, encoding, arm_sheet, agents is not None)[0]
    if glasgow and unlisted is None:
        rules = replace(rules, unlisted="refused")
        log.warning("In this format the unlisted are refused; if not, give --unlisted last.")
    by_agent, by_arm = _latest(chosen, "agent"), _latest(ranked, "arm") if ranked else {}
    seats = named_seats(capacities, [*_mentions(by_agent)], encoding)
    known = [*by_arm, *chosen.offered, *(seats if isinstance(seats, dict) else ())]
    by_agent = _without_blanks(by_agent, known)
    arms, names = _arms_of(by_agent, known), list(by_agent)
    by_agent = {names[at]: by_agent[names[at]] for at in sample("agents", len(names), agents, seed)}
    check_size(len(by_agent), len(arms))
    agent_names = Roster("agent", [*by_agent])
    given = _ranks_in(by_agent, agent_names, arms, ())
    received = _ranks_in(_without_blanks(by_arm, everyone), arms, agent_names, everyone).T
    if idle := [name for name, tiers in by_agent.items() if not any(tiers)]:
        log.warning("The agents %s list no choice. Delete any that is a heading.", some_of(idle))
    if silent := [name for name in arms.names if name not in by_arm]:
        received[:, arms.positions(silent)] = 1
        how = {"seed": "by the seed", "order": "as they are listed", "keep": "equally"}[rules.ties]
        log.warning(
            "With no list of their own, the arms %s rank the agents %s.", some_of(silent), how
        )
    grid = Grid(given, agent_names.names, arms.names)
    own_seats = (ranked and ranked.seats) or chosen.seats or None
    return make_market(with_seats(with_seats(grid, own_seats), seats), received, rules)


def _read(
    given: Any, told: Told, encoding: str | None, sheet: str | None, sampled: bool
) -> tuple[Lists, Lists | None, bool]:
    """This side's lists, the arms' if the same file has them, and whether it is a Glasgow file."""
    is_file = isinstance(given, str | PathLike)
    place = given if is_file else f"{told.side}_lists"
    lists = both = None
    with located(place):
        if is_file:
            source, suffix = read_source(given, encoding), as_path(given).suffix.lower()
        elif is_frame(given):
            labelled = list(given.index) != list(range(len(given)))
            headed = labelled or list(given.columns) != list(range(given.shape[1]))
            source, suffix = given.to_csv(index=labelled, header=headed), ""
        else:
            return _from_mapping(given, told.side, sampled), None, False
        if is_file and isinstance(source, str):
            if suffix in documents.WRITERS:
                data = documents.parse(source, suffix, lambda n: check_count(n, sampled, told.side))
                return _from_mapping(data, told.side, sampled), None, False
            if (lists := read_preflib(source, suffix, sampled)) and told.side == "arm":
                raise InputError("PrefLib's voters have no names, so they cannot be the arms")
            if not lists and told.side == "agent" and told.layout in (None, "sm", "hr"):
                both = read_glasgow(source, told.layout, sampled)
        if told.layout in ("sm", "hr") and not both:
            raise InputError(f"--layout {told.layout} is for one Glasgow file", options=["layout"])
        lists = both[0] if both else lists or read_table(source, told, sheet, sampled)
    for note in lists.notes:
        log.warning("%s, %s", place, note)
    return lists, both[1] if both else None, bool(both)


def _from_mapping(data: object, side: str, sampled: bool) -> Lists:
    check_count(len(as_mapping(data)), sampled, side)
    entries = []
    for owner, listed in as_mapping(data).items():
        with located(quote(owner)):
            tiers = [tier if is_list(tier) else [tier] for tier in as_list(listed)]
            names = [[clean_name(n) for n in tier if not is_missing(n)] for tier in tiers]
            entries.append((clean_name(owner), names))
    return Lists(entries)


def _latest(lists: Lists, side: str) -> dict[str, Tiers]:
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


def _mentions(lists: dict[str, Tiers]) -> Counter[str]:
    return Counter(name for tiers in lists.values() for tier in tiers for name in tier)


def _without_blanks(lists: dict[str, Tiers], known: Iterable[str]) -> dict[str, Tiers]:
    """Drop `n/a` and the like, and the zeros that fill up short lists. A known name stays."""
    unknown = _mentions(lists).keys() - set(known)
    blanks = {name for name in unknown if not is_chosen(name)}
    if "0" in unknown and any(tiers[-2:] == [["0"], ["0"]] for tiers in lists.values()):
        log.warning("Took 0 as no choice, since it fills up short lists.")
        blanks.add("0")
    elif "0" in unknown and not any(["0"] in tiers[:-1] for tiers in lists.values()):
        log.warning("Took '0' as a name, though it only ends lists. If it is no choice, delete it.")
    if not blanks:
        return lists
    return {
        owner: [[name for name in tier if name not in blanks] for tier in tiers]
        for owner, tiers in lists.items()
    }


def _arms_of(by_agent: dict[str, Tiers], known: Sequence[str]) -> Roster:
    """The arms that are known from elsewhere, and then the rest in the order of first mention."""
    if not (mentions := _mentions(by_agent)):
        raise InputError("no agent lists any choice")
    spellings = _first_of_each([*known, *(name for name, _ in mentions.most_common())])
    listed = _first_of_each(known)
    arms = [spellings[key] for key in _first_of_each([*known, *mentions])]
    check_size(1, len(arms))
    if listed and listed.keys().isdisjoint(map(folded, mentions)):
        raise InputError(
            f"the agents choose {some_of([*mentions])}, but the arms are {some_of([*known])}"
        )
    if strays := [name for name in mentions if spellings[folded(name)] != name]:
        log.warning("Took %s as the same arms typed in another way.", some_of(strays))
    offered = Roster("arm", [*listed.values()])
    for arm in [arm for arm in arms if folded(arm) not in listed][:20]:  # each search is slow
        twin = offered.closest(arm, _LIKENESS)
        if twin and _LABELS.findall(folded(twin)) == _LABELS.findall(folded(arm)):
            raise InputError(f"there is no arm {quote(arm)}; did you mean {quote(twin)}?")
    _warn_of_slips([arm for arm in arms if folded(arm) not in listed])
    return Roster("arm", arms)


def _warn_of_slips(arms: list[str]) -> None:
    """Two names are one slip of the finger apart if dropping a letter makes them equal."""
    shortened: dict[int, str] = {}
    twins: dict[str, None] = {}
    for arm in arms:
        name, labels = folded(arm), tuple(_LABELS.findall(folded(arm)))
        for at in range(len(name) + 1):
            twin = shortened.setdefault(hash((labels, name[:at] + name[at + 1 :])), arm)
            if twin != arm and len(name) > 3:
                twins[f"{quote(twin)} and {quote(arm)}"] = None
    if twins:
        more = f"; so are {len(twins) - 3:,} more such pairs" if len(twins) > 3 else ""
        log.warning("%s are taken as two arms%s.", ", and ".join([*twins][:3]), more)


def _ranks_in(
    lists: dict[str, Tiers], owners: Roster, others: Roster, known: Iterable[str]
) -> Floats:
    """(owners, others): ranks from 1, which blanks and repeats do not use up; NaN if unlisted."""
    ranks = np.full((len(owners), len(others)), np.nan)
    places = {folded(name): at for at, name in enumerate(others.names)}
    place_of = cache(lambda name: places.get(folded(name)))
    repeaters: dict[str, None] = {}
    unknown: dict[str, None] = {}
    for at, (owner, tiers) in zip(owners.positions([*lists]), lists.items(), strict=True):
        row: dict[int, int] = {}
        for tier in tiers:
            rank = len(row) + 1
            for name in tier:
                if (place := place_of(name)) is None:
                    unknown[name] = None
                elif place in row:
                    repeaters[owner] = None
                else:
                    row[place] = rank
        ranks[at, [*row]] = [*row.values()]
    outside = set(map(folded, known))  # the agents that a sample leaves out
    unknown = {name: None for name in unknown if folded(name) not in outside}
    if unknown and np.isnan(ranks).all():
        raise InputError(
            f"the arms list {some_of([*unknown])}, but the agents are {some_of(others.names)}; "
            "--agent gives the column that names them",
            options=["agent"],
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
