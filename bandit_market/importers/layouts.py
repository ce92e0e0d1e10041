"""Guessing how a table holds its lists of choices, and proving the guess by its cells.

There is one guess. If the cells do not bear it out, the table is refused, with the alternatives.
"""

import re
from bisect import bisect_left, bisect_right
from collections import Counter
from dataclasses import dataclass, replace
from itertools import groupby, product
from statistics import mean, median_low, mode

from bandit_market.importers.evidence import (
    Cells,
    Cure,
    Evidence,
    Unproved,
    are_titles,
    counts_up,
    is_strict,
    lone_rows,
    rank_in,
    series_in,
    stem,
    transposed,
)
from bandit_market.importers.owners import has_owners, owner_columns
from bandit_market.importers.pool import GRADES, look_of, pooled_columns, shape_of
from market_server.files import headings
from market_server.markets.names import quote, some_of
from protocol.errors import InputError

Ranks = list[list[float]]  # a row for each list, with 0 for a blank

_ROWS, _GRID, _COLUMNS, _PAIRS = ({"layout": x} for x in ("rows", "grid", "columns", "pairs"))
_LOWEST, _HIGHEST = {"best": "lowest"}, {"best": "highest"}


@dataclass(frozen=True)
class Reading:
    layout: str  # "rows", "grid" or "pairs"
    table: Evidence
    owners: list[int]  # the columns of the name; with none, the lists are numbered
    choices: list[int]  # best first; in a grid, the arms; in pairs, the choice and its rank
    separator: str | None = None  # within a cell that holds a whole list
    turned: bool = False  # whether `table` has the file's columns as its rows


def prove(table: Evidence) -> Reading:
    """The reading that the cells bear out. Otherwise `Unproved` is raised."""
    if not table.body or not (table.free or table.given):
        raise InputError("there are no lists below the header")
    layout = table.told.layout or _guess(table)
    if layout == "columns":
        turned = Evidence(table.columns, table.told)
        if table.told.best or (not (turned.numbered or turned.series) and _is_grid(turned)):
            return _grid(turned, turned=True)
        return _rows(turned, turned=True)
    return {"rows": _rows, "grid": _grid, "pairs": _pairs}[layout](table)


def other_cures(table: Evidence) -> list[Cure]:
    """What else the table may be: its longest run of like columns, or another layout."""

    def kind(at: int) -> object:
        names = filter(None, table.names[at])
        looks = [(look_of(name), bool(re.fullmatch(r"\d{4,}|\d+\.\d+", name))) for name in names]
        return mode(looks) if looks else None

    first, ats = table.rows[0], table.free[0 if table.ids else 1 :]
    runs = [[at] for at in ats if table.separator(at, sure=True) not in (None, " ", ",")]
    longest = max(([*run] for _, run in groupby(ats, kind)), key=len, default=[])
    if longest[1:] and kind(longest[0]) and not (table.headed and longest[0] in table.numeric):
        runs.append(longest)
    cures = [{"choices": table.named(run)} for run in runs[:1] if not table.given]
    alike = len({*map(kind, range(len(first)))}) == 1 == len({*map(shape_of, filter(None, first))})
    if alike and not table.ids:
        cures.append(_COLUMNS)
    if alike and not table.headed:  # there may be no names
        cures.append({"choices": table.named(table.free)})
    if len(set(table.names[0])) <= 0.75 * len(table.body) and len(first) < 5:
        cures.append(_PAIRS)
    return cures


def _guess(table: Evidence) -> str:
    corner, *below = (row[0] for row in table.rows)
    if table.numbered and not table.told.best:
        return "rows"
    if counts_up(below) and (headings.is_choices(corner) or headings.choice_number(below[-1])):
        return "columns"
    if _is_long(table):
        return "pairs"
    if table.told.best:
        return "grid"
    turned = Evidence(table.columns, replace(table.told, owner=None, choices=None))
    may_turn = not _has_titles(table) and _holds_lists(turned)
    addressed = all("@" in cell for cell in table.rows[0])
    if may_turn and (addressed or repeats(table.lists(table.free))):
        return "columns"
    if _is_grid(table):  # its owners are on the side whose numbers run 1, 2, 3
        across, down = (each.ranks(_arm_columns(each)) for each in (table, turned))
        upright = table.ids or sum(map(is_strict, across)) > len(across) / 2
        return "columns" if not upright and down and all(map(is_strict, down)) else "grid"
    if not may_turn or has_owners(table):
        return "rows"
    # A list shares names with the other lists. Owners share theirs with a column of friends.
    first, *rest = ({*table.names[at]} - {""} for at in table.free)
    sharing = sum(not first.isdisjoint(names) for names in rest)
    return "columns" if sharing > 1 or len(rest) < 3 or len(rest) > len(below) else "rows"


def _has_titles(table: Evidence) -> bool:
    """Whether the words in the first row show that it does not name the owners."""
    corner, *titles = table.header
    if table.ids or table.given:
        return True
    if headings.may_head_names(corner) and not headings.is_counter(corner):
        return True
    return are_titles(titles, table.body) or any(map(headings.is_choices, titles))


def _holds_lists(table: Evidence) -> bool:
    """Whether its rows could be names, each with a list after it."""
    choices = table.free[1:]
    return bool(choices) and not repeats(table.lists(choices)) and has_owners(table)


def _is_grid(table: Evidence) -> bool:
    """Whether the choices are in the columns of numbers, and those are not the arms' numbers."""
    arms = [at for at in table.given or _arm_columns(table) if at in table.numeric]
    titles = [table.header[at] for at in arms]
    if len(arms) < 2 or not all(titles):
        return False
    if any(table.questions[at] for at in arms):
        return True
    ranks, texts = table.ranks(arms), [at for at in table.free if at not in table.numeric]
    texts_hold_lists = (
        any(table.separator(at, sure=False) for at in texts)
        or (table.series and set(table.series) <= set(texts))
        or sum(table.shared(texts).values()) > 1
    )
    if texts_hold_lists and not table.given and (len(arms) < 3 or not all(map(is_strict, ranks))):
        return False
    # Under "Project 1" and "Project 2", a 14 is no rank but a project.
    places = series_in(titles)
    if table.given or all(map(headings.is_wish, titles)):
        places = [*range(len(arms))]
    return all(row[place] <= len(arms) for row in ranks for place in places)


def _rows(table: Evidence, *, turned: bool = False) -> Reading:
    """A list in each row. Unless the user or clear headings vouch for it, it must look like one."""
    told = table.told
    ats = table.given or (_numbered(table) if table.numbered else _unnumbered(table, turned))
    whole = len(ats) == 1 and ats[0] not in table.numbered
    separator = table.separator(ats[0], sure=True) if whole else None
    if not (told.layout or table.numbered):
        if not separator and len(table.numeric.intersection(ats)) > len(ats) / 2:
            _check_numbers_are_arms(table, ats)
        if not table.given:
            _check_lists(table, ats, separator)
    return Reading("rows", table, owner_columns(table, ats), ats, separator, turned)


def _numbered(table: Evidence) -> list[int]:
    """Clear headings need no proof, unless a number comes twice, or a choice may lack one."""
    header, numbers = table.header, set(table.numbered.values())
    ats = sorted(table.numbered, key=table.numbered.__getitem__)
    shared = table.shared(sorted({*table.free, *ats}))
    for at, number in table.numbered.items():
        if [*table.numbered.values()].count(number) > 1:
            once = [next(at for at in ats if table.numbered[at] == n) for n in sorted(numbers)]
            raise Unproved(f"two columns are both choice {number}", {"choices": table.named(once)})
        if number > 1 and number - 1 not in numbers:  # such as after "Top choice"
            alike = headings.is_choices(header[at - 1]) or shared.get(at - 1, 0) > 0.5
            if at - 1 in ats or at - 1 not in table.free or not alike:
                raise Unproved(f"no column is choice {number - 1}", {"choices": table.named(ats)})
            ats.insert(ats.index(at), at - 1)
    after = max(ats) + 1
    if not any(header[after:]):  # a list may run past the header
        return [*ats, *range(after, len(header))]
    # A column of the arms that were assigned repeats some choice. One more choice does not.
    new = all(not row[-1] or row[-1] not in row[:-1] for row in table.lists([*ats, after]))
    spare = headings.says(r"back ?up|reserve|alternat\w+|choice", header[after])
    if new and spare and shared.get(after, 0) > 0.5:
        cures = ({"choices": table.named(each)} for each in ([*ats, after], ats))
        raise Unproved(f"{quote(header[after])} may be a choice", *cures)
    return ats


def _unnumbered(table: Evidence, turned: bool) -> list[int]:
    """The columns of choices, where no heading numbers them. The first may hold the names."""
    first, *rest = table.free
    distinct = len(set(table.names[first])) > 0.9 * len(table.body)
    if table.ids or not rest:
        ats = pooled_columns(table, table.free, turned)
    elif has_owners(table) or (table.told.layout and distinct):
        ats = pooled_columns(table, rest, turned)
    else:  # first choices that repeat prove that there are no names
        ats = pooled_columns(table, table.free, turned)
        if not table.told.layout and (distinct or first not in ats):
            cause = "the first column may hold names, or first choices"
            raise Unproved(cause, _ROWS, {"choices": table.named(ats)}, _COLUMNS)
    if len({stem(table.header[at]) for at in ats}) == 1:  # P1, P10, P2
        ats.sort(key=lambda at: [*map(int, re.findall(r"\d{1,9}", table.header[at]))])
    return ats


def _check_lists(table: Evidence, ats: list[int], separator: str | None) -> None:
    lists = [[n for n in names if n not in ("", "0")] for names in table.lists(ats, separator)]
    rows = zip(table.body, lists, strict=True)
    pool = {name for row, names in rows for name in names if not headings.is_seats(row[0])}
    bare = [name for name in pool if re.fullmatch(r"\d\d?", name)]
    graded = [name for name in pool if name in GRADES or headings.choice_number(name)]
    lone = lone_rows(lists)
    stems = len({re.sub(r".*@|\d+| \w$", "#", row[0]) for row in table.body})
    empty = sum(not names for names in lists)
    cures = [_ROWS, {"choices": table.named(ats)}]
    if repeats(lists):
        cause = "many rows repeat a choice (if the cells are ratings, write them as numbers)"
        cures.append(_COLUMNS)
    elif empty > max(1, len(lists) / 4) or _gaps(table, ats) > max(1, len(lists) / 2):
        cause = "many rows have gaps, or no choice"
    elif (bare and any(name[0].isalpha() for name in pool)) or len(graded) > len(pool) / 2:
        cause = f"some choices look like ranks or ratings: {some_of(sorted(graded + bare))}"
    elif lone[:1] == [0] and lists[2:] and stems > 1 and not (table.headed or table.told.known):
        cause = "no other row has the first one's choices, so it may be a header"
        cures.append({"owner": table.rows[0][0]})
    else:
        return
    raise Unproved(f"these may be no lists: {cause}", *cures)


def _check_numbers_are_arms(table: Evidence, ats: list[int]) -> None:
    """Scores have fractions, ties or one sum, or are spread more thinly than arms' numbers."""
    rows = [[number for number in row if number] for row in table.ranks(ats)]
    pool = {number for row in rows for number in row} or {0}
    titles = [table.header[at] for at in ats if table.header[at]]
    vouched = table.given or any(map(headings.is_wish, titles))
    # Under "P1" to "P4", only arms that many choose differ from scores.
    rare = sum(map(len, rows)) < 3 * len(pool) and len(pool) > 1.5 * len(ats)
    rare = rare and len(titles) > 3 and not counts_up(titles)
    ties = sum(len(set(row)) < len(row) for row in rows) > len(rows) / (4 if vouched else 100)
    one_sum = len({*map(sum, rows)}) == 1 and len({*map(frozenset, rows)}) > 2
    thin = min(pool) <= 100 and (rare or max(pool) > max(20, min(len(rows), 3 * len(pool))))
    gappy = _gaps(table, ats) > len(rows) / (20 if titles else 4)
    cause = "its numbers may be scores, or the arms that were chosen"
    if (ties and rows[2:]) or one_sum or any(number % 1 for number in pool):
        raise Unproved(cause, _HIGHEST, _LOWEST, _ROWS)
    if (thin or gappy) and not vouched:
        raise Unproved(cause, _HIGHEST, _ROWS, _LOWEST)


def _grid(table: Evidence, *, turned: bool = False) -> Reading:
    """A column for each arm, which holds its rank."""
    told, ats = table.told, table.given or _arm_columns(table)
    if not table.headed or not table.numeric.intersection(ats):
        raise InputError("a grid needs a header that names the arms, and numbers below it")
    if not told.best:
        ats = table.given or ats[_ranked_part(table.ranks(ats))]
        ranks = table.ranks(ats)
        words = {table.questions[at] for at in ats}
        words |= {name for at in ats for name in table.names[at] if re.search("[a-z]", name)}
        _check_ranks(table, ranks, len(ats), ["rank"] if told.layout else sorted(words))
        late = sum(min(filter(None, row), default=0) >= 2 for row in ranks)
        if late > max(1, len(ranks) / 2) and not told.layout:
            raise Unproved("most rows have no rank 1, so they may hold scores", _HIGHEST, _LOWEST)
        if not (told.layout or any(words)):
            if all(names.count("0") == 1 for names in table.lists(ats)) and ranks[1:]:
                raise Unproved("0 may be the best rank, or the least score", _LOWEST, _HIGHEST)
            if not _gaps(table, ats):
                _check_headings_are_arms(table, ats)
    elif not table.given:
        _check_scores_are_alike(table, ats)
    owners = owner_columns(table, ats)
    corner = table.header[owners[0]] if owners else ""
    of_arms = headings.names_side(corner, "arm") and not headings.names_side(corner, "agent")
    if of_arms and told.side == "agent" and not (told.layout or table.owner or turned):
        raise Unproved(f"its rows are headed {quote(corner)}, so they may be arms", _COLUMNS, _GRID)
    return Reading("grid", table, owners, ats, turned=turned)


def _check_headings_are_arms(table: Evidence, ats: list[int]) -> None:
    """Under "Site 1", a 3 may be that site's rank or a first choice, and no cell can tell.

    A table of only names and such columns is the usual way to write a grid, and is read as one.
    """
    titles = [table.header[at] for at in ats]
    cause = "its numbers may be ranks, or the arms that were chosen"
    counted = len(series_in(titles)) == len(ats)
    ordinal = counted and not titles[0][-1].isdigit()  # an arm's number comes last
    if ordinal or counts_up(titles) or all(map(headings.is_wish, titles)):
        raise Unproved(cause, _ROWS, _GRID)
    if counted and table.numeric - {0, *ats}:
        raise Unproved(cause, _GRID, _ROWS)


def _check_scores_are_alike(table: Evidence, ats: list[int]) -> None:
    """An id or a year is far from the scores, a grade has a fraction, and none is left blank."""
    columns = dict(zip(ats, zip(*table.ranks(ats), strict=True), strict=True))
    usual = median_low(map(max, columns.values()))
    apart = {at for at in ats if min(columns[at]) > max(100, 10 * usual)}
    gappy = _gaps(table, ats) > max(9, len(table.body) / 2)
    for kind in (
        {at for at in ats if sum(n % 1 > 0 for n in columns[at]) > len(table.body) / 2},
        {at for at in ats if all(table.cells[at]) and gappy},
        {at for at in ats if min(columns[at]) > 0 and max(columns[at]) < usual / 10},
        {*ats} - {*table.series},
    ):
        if 2 * len(kind) < len(ats):
            apart |= kind.intersection(ats[:2] + ats[-2:])
    if apart:
        cause = f"the numbers under {quote(table.header[min(apart)])} are unlike the others"
        both = [at for at in ats if at not in apart], ats
        raise Unproved(cause, *({"choices": table.named(each)} for each in both if each))


def _arm_columns(table: Evidence) -> list[int]:
    """The columns of numbers that may be a grid's arms, with the empty ones among them."""
    header, ats = table.header, table.free
    if ats[:1] == [0] and not table.ids and not table.questions[0]:
        repeated = len(set(table.names[0])) < len(table.body)
        if headings.may_head_names(header[0]) or not (
            repeated or all(map(is_strict, table.ranks(ats)))
        ):
            ats = ats[1:]  # the first column holds the names
    texts = [at for at in range(len(header)) if at not in table.numeric and any(table.names[at])]
    first = min(table.numeric.intersection(ats), default=0)
    start = max((at for at in texts if at < first), default=0)
    ats = [
        at for at in ats if at >= start and at not in texts and (header[at] or at in table.numeric)
    ]
    asked = [at for at in ats if table.questions[at]]
    return asked or [at for at in ats if not headings.is_trait(header[at])]


def _ranked_part(ranks: Ranks) -> slice:
    """All columns, unless a few at either end spoil what is otherwise a ranking in each row."""
    width, rows = len(ranks[0]), ranks[:200]
    if len(rows) > 2 and sum(map(is_strict, rows)) < len(rows) / 2:
        for start, cut in sorted(product(range(5), range(4)), key=sum):
            part = slice(start, width - cut)
            strict = sum(is_strict(row[part]) for row in rows)
            if width - start - cut > 1 and strict >= 0.9 * len(rows):
                return part
    return slice(None)


def _is_long(table: Evidence) -> bool:
    """Whether names repeat as they do with a row for each choice, or a heading says so."""
    owners = owner_columns(table, table.given, repeated=True)
    ats = table.given or [at for at in table.free if at not in owners and any(table.names[at])]
    numeric = [at for at in table.free if at in table.numeric]
    titles = [table.header[at] for at in ats if at in table.numeric]
    if not owners or not titles or table.series[2:] or _has_ranked_part(table, numeric):
        return False
    called = any(headings.is_choices(title) or headings.is_rating(title) for title in titles)
    choice_and_rank = len(ats) == 2 and len(titles) == 1 and called
    if choice_and_rank and not any(table.separator(at, sure=False) for at in ats):
        return True
    if len(numeric) > 3 and table.headed and not called:
        return False  # a grid of scores, beside a column such as Gender
    names = set(zip(*(table.names[at] for at in owners), strict=True))
    named = table.headed and headings.may_head_names(table.header[owners[0]])
    all_numbers = owners[0] in table.numeric and len(titles) == len(ats)
    return len(names) <= 0.75 * len(table.body) and (named or not all_numbers)


def _has_ranked_part(table: Evidence, numeric: list[int]) -> bool:
    """Whether three or more of these columns answer one question, or run 1, 2, 3 in each row."""
    if sum(bool(table.questions[at]) for at in numeric) > 2:
        return True
    ats = numeric[_ranked_part(table.ranks(numeric))] if numeric else []
    return len(ats) > 2 and all(map(is_strict, table.ranks(ats)))


def _pairs(table: Evidence) -> Reading:
    """A row for each choice, with its owner and its rank."""
    header, owners = table.header, owner_columns(table, table.given, repeated=True)

    def by_owner(at: int, owners: list[int] = owners) -> Cells:
        groups: dict[tuple[str, ...], list[str]] = {}
        for row, name in enumerate(table.names[at]):
            groups.setdefault(tuple(table.names[each][row] for each in owners), []).append(name)
        return [*groups.values()]

    def ranks_in(at: int, owners: list[int] = owners) -> Ranks:
        return [[rank_in(name) or 0 for name in names] for names in by_owner(at, owners)]

    ats = table.given or [at for at in table.free if at not in owners and any(table.names[at])]
    if len(ats) == 1 and table.told.layout:  # the order of the rows is the order of choice
        return Reading("pairs", table, owners, ats)
    numeric = [at for at in ats if at in table.numeric]
    titled = [at for at in numeric if headings.is_choices(header[at])]
    if sum(headings.is_rank(header[at]) for at in titled) > 1:
        raise InputError("it has both sides' ranks; use `bandit-market import pairs`")
    ranked = [at for at in numeric if all(map(_is_ranking, ranks_in(at)))]
    titled = titled or [at for at in numeric if headings.is_rating(header[at])]
    titled.sort(key=lambda at: headings.says(r"order|priority|rank\w*", header[at]))  # not "choice"
    ranks = table.given[1:2] or titled[-1:] or ranked or numeric[-1:]
    others = [at for at in ats + table.ids if at not in ranks[-1:] + owners]
    chosen = table.given[:1] or [at for at in others if not repeats(by_owner(at))]
    if not ranks or not chosen:
        raise Unproved("names repeat, but no two columns hold a choice and a rank", _ROWS, _GRID)
    choice = max(chosen, key=lambda at: headings.names_side(header[at], "arm"))
    if ranks[1:]:
        cures = ({"choices": table.named([choice, at])} for at in ranks[::-1])
        raise Unproved("two columns may hold each choice's rank", *cures)
    own, other = (mean(map(is_strict, ranks_in(ranks[0], by))) for by in (owners, [choice]))
    if own < 0.5 and other == 1 and not table.owner:
        cause = f"the ranks run 1, 2, 3 for each name under {quote(table.rows[0][choice])}"
        raise Unproved(cause, *({"owner": table.named(each)} for each in ([choice], owners[:1])))
    if not table.told.best:
        most = max(len(set(table.names[choice])), 20)  # the arms may not all be chosen
        _check_ranks(table, ranks_in(ranks[0]), most, [header[ranks[0]]])
    return Reading("pairs", table, owners, [choice, ranks[0]])


def _check_ranks(table: Evidence, ranks: Ranks, most: int, words: list[str]) -> None:
    """Ranks go no higher than the number of arms. Unless called ranks, they must count from 1."""
    rows = [row for row in ranks if any(row)]
    called = any(headings.is_rank(word) or headings.choice_number(word) for word in words)
    falling = sum(row[0] > row[-1] > 0 and row == sorted(row, reverse=True) for row in rows)
    rankings = sum(map(_is_ranking, rows))
    gapped = sum(0 in row and not _is_ranking(row) and _are_distinct(row) for row in rows)
    if sum(max(row) > most for row in rows) > len(rows) / 10:
        cause = f"{max(map(max, rows)):g} is no rank among {most}"
    elif rating := next(filter(headings.is_rating, words), None):
        cause = f"{quote(rating)} speaks of scores"
    elif not called and falling > 0.9 * len(rows) > 2:
        cause = "its numbers fall, as scores do from the first choice on"
    elif not called and rankings + min(gapped, rankings / 2) < 0.8 * len(rows):
        cause = "its numbers do not run 1, 2, 3 as ranks do"
    else:
        return
    ranked = sum(is_strict([n for n in row if n <= most]) for row in rows) > 0.7 * len(rows)
    ranked = ranked and falling * 2 < len(rows) and not any(map(headings.is_rating, words))
    ends = (_LOWEST, _HIGHEST) if ranked else (_HIGHEST, _LOWEST)
    raise Unproved(cause, *ends, _ROWS)


def repeats(lists: Cells, distinct: float = 0.85) -> bool:
    """Whether many lists name something twice. The longer one is, the likelier is a slip in it."""
    counts = [Counter(name for name in names if name not in ("", "0")) for names in lists]
    return sum(len(own) < distinct * own.total() for own in counts) > max(1, len(lists) / 4)


def _gaps(table: Evidence, ats: list[int]) -> int:
    """How many rows have an empty cell before a filled one."""
    rows = transposed([table.cells[at] for at in ats])
    return sum("" in row and any(row[row.index("") :]) for row in rows)


def _are_distinct(row: list[float]) -> bool:
    return len({*filter(None, row)}) == len(row) - row.count(0)


def _is_ranking(row: list[float]) -> bool:
    """Ties may be written 1, 2, 2, 4 or 1, 2.5, 2.5, 4; or, where they are few, 1, 2, 2, 3."""
    ranks = sorted(filter(None, row))
    places = {rank: (bisect_left(ranks, rank) + 1, bisect_right(ranks, rank)) for rank in ranks}
    if all(rank in (low, (low + high) / 2) for rank, (low, high) in places.items()):
        return True
    return is_strict([*places]) and len(places) >= 0.75 * len(ranks)
