"""Which columns of a table of choices name the owners of its lists."""

import re
from functools import partial
from itertools import pairwise

from bandit_market.importers.evidence import (
    Evidence,
    Unproved,
    counts_up,
)
from market_server.files import headings

_PERSON = re.compile(r"[^\W\d]+([-'\u2019. ]+[^\W\d]+){0,3}\.?")


def has_owners(table: Evidence) -> bool:
    """Whether the first column holds names, which are distinct and are not what is chosen."""
    first, *rest = table.free
    names, lists = table.names[first], table.lists(rest)
    pool = {name for row in lists for name in row if name}
    chosen = sum(name in pool for name in names) / max(len(names), 1)
    if chosen < 0.1 or (table.header[first] and headings.may_head_names(table.header[first])):
        return True
    if len(set(names)) < len(names):
        return False
    if table.series[:1] == [first + 1]:
        return True
    # Both sides may be 1, 2, 3 or A, B, C. A first choice would not come again in its own row.
    if any(name in row for name, row in zip(names, lists, strict=True)):
        return all(len(name) == 1 for name in names) or first in table.numeric
    whole = all({name, *row} >= pool for name, row in zip(names, lists, strict=True))
    return first in table.numeric and (chosen < 0.6 or (counts_up(names) and not whole))


def owner_columns(table: Evidence, choices: list[int], *, repeated: bool = False) -> list[int]:
    """The likeliest column of names, or those of first and last names, or none.

    With `repeated`, each owner has several rows. Otherwise few rows may have the same owner.
    """
    header, rows = table.header, len(table.body)
    ats = [at for at in range(len(header)) if at not in choices and _may_hold_names(table, at)]
    if table.owner or not ats:
        return table.owner
    parts = _name_parts(table, ats, repeated)
    options = [parts] if parts else []
    options += [[at] for at in ats if at not in parts]
    # Namesakes need their ids. A form numbers its answers, so an address counts for more.
    mails = [_count(table, [at]) for at in ats if headings.says("e ?mail", header[at])]
    ids = [_count(table, [at]) for at in table.ids if at in ats]
    people = max([number for number in mails if number > rows / 2] or ids, default=0)
    best = max(options, key=lambda option: _fitness(table, option, people, repeated))
    sure = headings.is_id(header[best[0]]) or best is parts
    resent = table.numbered or (sure and choices[1:])  # a form may have been sent twice
    if repeated or rows - _count(table, best) <= (max(1, rows / 3) if resent else rows / 10):
        return best
    if table.numbered and not sure and not headings.may_head_names(header[best[0]]):
        return []  # a column such as Gender
    if len(choices) == 1:
        raise Unproved("names repeat, so each row may be one choice", {"layout": "pairs"})
    most_varied = max([*options, *map(list, pairwise(ats))], key=partial(_count, table))
    cures = ({"owner": table.named(option)} for option in (most_varied, best))
    raise Unproved("names repeat, and only the last list of each would count", *cures)


def _name_parts(table: Evidence, ats: list[int], repeated: bool) -> list[int]:
    """First and last names: by their headings, or as words that tell more apart side by side."""
    if len(parts := [at for at in ats if headings.is_name_part(table.header[at])]) == 2:
        return parts
    most = len(table.body) * 2 / 3 if repeated else len(table.body)
    for pair in ([at, at + 1] for at in (ats[:1] if repeated else ats) if at + 1 in ats):
        fewer, more = sorted(_count(table, [at]) for at in pair)
        together = _count(table, pair)
        if not more < together <= most or fewer <= max(2, together / 4):
            continue
        words = all(_PERSON.fullmatch(cell) for at in pair for cell in table.cells[at] if cell)
        if words and max(table.shared(pair).values()) < 0.2:  # choices would share their names
            return pair
    return []


def _may_hold_names(table: Evidence, at: int) -> bool:
    title, cells = table.header[at], table.cells[at]
    if headings.is_remark(title) or headings.is_seats(title) or headings.is_trait(title):
        return False
    return any(cells) and at not in table.times


def _fitness(table: Evidence, option: list[int], people: int, repeated: bool) -> tuple[int, ...]:
    """How likely these columns are to name the owners. The first tests count the most."""
    at, side, rows = option[0], table.told.side, len(table.body)
    title, numeric = table.header[at], at in table.numeric
    count = sum(map(bool, table.cells[at])) if repeated else _count(table, option)
    distinct = len(set(table.cells[at])) == rows
    counter = table.headed and headings.is_counter(title) and numeric and distinct
    own = any(headings.names_side(table.header[each], side) for each in option)
    own = own or (len(option) > 1 and headings.is_name_part(title))
    titled = table.headed and headings.may_head_names(title) and not counter
    if repeated and headings.names_side(title, "arm" if side == "agent" else "agent"):
        titled = False  # it holds what is chosen
    return (
        count >= rows * 2 / 3,
        own or titled,
        own,
        count >= people,
        own and side == "agent" and headings.says(r"\w*name", title),
        not counter and (repeated or distinct or not numeric or own or titled),
        own or count,
        repeated or at == 0 or not numeric,
    )


def _count(table: Evidence, ats: list[int]) -> int:
    """How many owners these columns name."""
    rows = zip(*(table.cells[at] for at in ats), strict=True)
    return len({" ".join(parts).casefold() for parts in rows if any(parts)})
