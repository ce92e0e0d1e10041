"""Both sides' lists together, as a market."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, get_args

from numpy.typing import ArrayLike

from bandit_market.importers.choices.lists import Layout, Lists
from bandit_market.importers.choices.names import arms_of, latest, ranks_in
from bandit_market.importers.choices.tables import read_lists
from bandit_market.importers.choices.texts import read_glasgow, read_preflib
from bandit_market.importers.frames import is_frame, labels_of
from bandit_market.importers.grid import Grid
from bandit_market.importers.rules import Imported, Rules, Ties, Unlisted, make_market
from bandit_market.importers.seats import Capacities, named_seats, with_seats
from market_server.files.formats import DOCUMENTS, parse
from market_server.files.mapping import as_list, as_mapping, is_list, is_nothing
from market_server.files.sheets import read_source
from market_server.files.text import FilePath
from market_server.files.values import as_path, located
from market_server.markets.names import clean_name, one_of, quote, some_of
from market_server.markets.preferences import Roster
from market_server.markets.recipe import check_size
from market_server.markets.rewards import Rewards
from protocol.errors import InputError

log = logging.getLogger(__name__)

Choices = FilePath | Mapping[Any, Sequence[Any]] | ArrayLike  # the last is a DataFrame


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
    seed: int = 0,
    min_gap: float | None = None,
    rewards: Rewards | None = None,
    encoding: str | None = None,
    agent_sheet: str | None = None,
    arm_sheet: str | None = None,
) -> Imported:
    """Make a market of lists of choices, best first: tables, PrefLib, Glasgow, or name → list.

    An arm with no list has all agents tied. Those whom a list leaves out go "last" or are
    "refused", as `unlisted` says; by default they are refused only in a Glasgow file. `layout`, and
    the columns `agent` and `arm` that name each list's owner, are for where the guess is wrong.
    See `import_scores` for the rest.
    """
    rules = Rules(
        "both", ties, None, "last" if unlisted is None else unlisted, seed, min_gap, rewards
    )
    shape = None if layout is None else one_of(get_args(Layout), layout, "the layout")
    chosen, ranked, glasgow = _read(agent_lists, "agent", shape, agent, encoding, agent_sheet)
    if arm_lists is not None:
        if ranked:
            raise InputError("a Glasgow file holds the arms' lists too; give no second file")
        ranked = _read(arm_lists, "arm", shape, arm, encoding, arm_sheet)[0]
    if glasgow and unlisted is None:
        rules = replace(rules, unlisted="refused")
        log.warning(
            "As that format has it, the unlisted are refused; if not, give --unlisted last."
        )
    seats = named_seats(capacities, encoding)
    by_agent, by_arm = latest(chosen, "agent"), latest(ranked, "arm") if ranked else {}
    known = [*by_arm, *chosen.offered, *(seats if isinstance(seats, dict) else ())]
    agents, arms = Roster("agent", [*by_agent]), arms_of(by_agent, known)
    check_size(len(agents), len(arms))
    given = ranks_in(by_agent, agents, arms)
    received = ranks_in(by_arm, arms, agents).T
    if idle := [name for name, tiers in by_agent.items() if not any(tiers)]:
        log.warning("The agents %s list no choice.", some_of(idle))
    if silent := [at for at, name in enumerate(arms.names) if name not in by_arm]:
        received[:, silent] = 1
        log.warning(
            "With no list of their own, %s rank the agents %s.",
            f"the arms {some_of([arms.names[at] for at in silent])}" if by_arm else "the arms",
            "by the seed; with --ties order, as they are listed"
            if rules.ties == "seed"
            else "as they are listed",
        )
    grid = Grid(given, agents.names, arms.names)
    own_seats = (ranked and ranked.seats) or chosen.seats or None
    return make_market(with_seats(with_seats(grid, own_seats), seats), received, rules)


def _read(
    given: Any,
    side: str,
    layout: str | None,
    column: str | None,
    encoding: str | None,
    sheet: str | None,
) -> tuple[Lists, Lists | None, bool]:
    """This side's lists, the arms' if the same file has them, and whether it is a Glasgow file."""
    if not isinstance(given, str | PathLike):
        with located(f"{side}_lists"):
            if not is_frame(given):
                return _from_mapping(given), None, False
            source: str | bytes = given.to_csv(index=labels_of(given, "its labels")[0] is not None)
            return (
                _noted(f"{side}_lists", read_lists(source, side, layout, column, None)),
                None,
                False,
            )
    with located(given):
        source, suffix = read_source(given, encoding), as_path(given).suffix.lower()
        if isinstance(source, str):
            if suffix in DOCUMENTS:
                return _from_mapping(parse(source, suffix)), None, False
            if lists := read_preflib(source, suffix):
                if side == "arm":
                    raise InputError("PrefLib's voters have no names, so they cannot be the arms")
                return _noted(given, lists), None, False
            may_be = side == "agent" and layout in (None, "sm", "hr")
            if may_be and (both := read_glasgow(source, layout)):
                return _noted(given, both[0]), both[1], True
        if layout in ("sm", "hr"):
            raise InputError(f"--layout {layout} is for one Glasgow text file")
        return _noted(given, read_lists(source, side, layout, column, sheet)), None, False


def _from_mapping(data: object) -> Lists:
    entries = []
    for owner, listed in as_mapping(data).items():
        with located(quote(owner)):
            tiers = [tier if is_list(tier) else [tier] for tier in as_list(listed)]
            names = [[clean_name(n) for n in tier if not is_nothing(n)] for tier in tiers]
            entries.append((clean_name(owner), names))
    return Lists(entries)


def _noted(place: object, lists: Lists) -> Lists:
    for note in lists.notes:
        log.warning("%s: %s.", place, note)
    return lists
