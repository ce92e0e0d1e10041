"""Which columns of a table of choices name the owners, and which hold the choices."""

import re
from itertools import pairwise

from bandit_market.importers.choices.layout import Cells, holds_ranks, is_chosen, rank_in, series_in
from market_server.files import entries as headings
from market_server.files.entries import number_in
from market_server.markets.names import quote
from protocol.errors import InputError


def owner_columns(header: list[str], columns: Cells, side: str, layout: str) -> list[int]:
    """The likeliest column of names, or those of first and last names, or none."""
    free = [at for at in plain_columns(header) if not headings.choice_number(header[at])]
    titles = {at: headings.words(header[at]) for at in free}
    counts = {at: len({cell.casefold() for cell in columns[at] if cell}) for at in free}
    most = max((counts[at] for at in free if headings.is_id(header[at])), default=0)

    def fitness(at: int) -> tuple[bool, ...]:
        counter = headings.is_counter(header[at]) and None not in map(number_in, columns[at])
        own = headings.names_side(header[at], side)
        return (
            headings.may_head_names(header[at]) and not counter,
            own,
            layout == "pairs" or counts[at] >= most,  # namesakes need their ids
            own and side == "agent" and "name" in titles[at],
        )

    parts = [at for at in free if re.fullmatch("(first|last|given|family|sur) ?name", titles[at])]
    return (
        parts
        if len(parts) == 2
        else sorted(filter(counts.get, free), key=fitness, reverse=True)[:1]
    )


def plain_columns(header: list[str]) -> list[int]:
    kinds = headings.is_remark, headings.is_seats
    return [at for at, title in enumerate(header) if not any(is_(title) for is_ in kinds)]


def choice_columns(header: list[str], columns: Cells, rest: list[int], layout: str) -> list[int]:
    """Those among the rest that hold choices, in their order, or ranks."""
    if layout == "pairs":
        return _choice_and_rank(header, columns, rest)
    rest = [at for at in rest if not headings.is_id(header[at])]
    if layout != "grid":
        return _listed(header, [at for at in rest if at or not headings.is_counter(header[at])])
    asked = [at for at in rest if header[at].endswith("]")]  # as in "Rank these [Kiln]"
    return asked or [
        at
        for at in rest
        if not headings.is_counter(header[at])
        and (not any(columns[at]) or any(map(rank_in, filter(is_chosen, columns[at]))))
    ]


def _listed(header: list[str], rest: list[int]) -> list[int]:
    numbered = sorted((n, at) for at in rest if (n := headings.choice_number(header[at])))
    for (first, at), (second, other) in pairwise(numbered):
        if first == second:
            twins = f"{quote(header[at])} and {quote(header[other])}"
            raise InputError(f"the columns {twins} are both choice {first}; rename one")
    found = (
        [at for _, at in numbered]
        or [at for at in series_in(header) if at in rest]
        or [at for at in rest if headings.is_choices(header[at])]
    )
    if not found:
        return rest
    after = [at for at in rest if at > max(found)]  # a list may run past the header
    return found if any(header[max(found) + 1 :]) else found + after


def _choice_and_rank(header: list[str], columns: Cells, rest: list[int]) -> list[int]:
    ranks = [
        at
        for at in rest
        if headings.is_choices(header[at]) and holds_ranks(header[at], columns[at])
    ]
    others = [at for at in rest if at not in ranks and not headings.is_counter(header[at])]
    if not ranks or not others:
        raise InputError("a row for each choice needs two names, and a column `rank`")
    if len(ranks) > 1:
        raise InputError("it has both sides' ranks; use `bandit-market import pairs`")
    return [min(others, key=lambda at: headings.is_id(header[at])), ranks[0]]
