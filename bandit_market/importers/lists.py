"""One side's lists as a file has them: a table, or the text of PrefLib or of the Glasgow group."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain, dropwhile, groupby, islice, pairwise, repeat
from operator import itemgetter, not_

from bandit_market.importers.evidence import (
    Cure,
    Evidence,
    Told,
    Unproved,
    are_numbers,
    as_flags,
    is_chosen,
    rank_in,
    series_in,
    split_list,
    transposed,
)
from bandit_market.importers.layouts import Reading, other_cures, prove, repeats
from bandit_market.importers.rules import check_count
from bandit_market.importers.seats import seat_count
from market_server.files import headings
from market_server.files.cells import Numbers, check_cell, is_blank, name_from_cell, number_in
from market_server.files.tables import InputTable, Row, find_tables, several_sheets
from market_server.files.values import located
from market_server.markets.names import clean_name, counted, distinct_names, folded, quote, some_of
from market_server.markets.recipe import check_size
from protocol.errors import InputError
from protocol.limits import MAX_ARMS

Tiers = list[list[str]]  # best first; those in one inner list are tied

_MAX_CELLS = 10_000_000
_MAX_WIDTH = 5_000  # cells in a row, and spellings of the arms: more than any market needs
_PROOF_CELLS = 50_000  # a layout is proved on the first rows
_TRIAL_CELLS = 5_000  # and a cure is tried on fewer
_QUALTRICS = '{"ImportId"'  # begins its third row of headings; the second has the questions
_NAME_AND_COLON = re.compile(r"([^,;\t:]+):(?:\s+|$)(.*)")
_NO_NAME = re.compile(r"(\S+ ){4}.*|\W+")  # a sentence, or a rule such as =====
_NUMBER = r"[0-9]{1,9}"
_ITEM = re.compile(rf"[({{]([0-9,\s]*)[)}}]|({_NUMBER})")
_LAYOUTS = {
    "rows": "a list in each row",
    "grid": "a grid of numbers",
    "pairs": "one choice in each row",
}


@dataclass(frozen=True)
class Lists:
    entries: list[tuple[str, Tiers]]  # each owner and its list; an owner may come again
    notes: list[str] = field(default_factory=list)  # what was read
    offered: list[str] = field(default_factory=list)  # all that could be chosen, where that is said
    seats: dict[str, int] = field(default_factory=dict)  # the arms'


def read_table(source: str | bytes, told: Told, sheet: str | None, sampled: bool) -> Lists:
    """Of a workbook, read the one sheet whose cells prove a layout."""
    tables = _colon_lines(source, told) or find_tables(source, _find_first_row, sheet)
    if not tables:
        raise InputError("found no lists; each row needs a name and then its choices, best first")
    tops = [_top_of(table, sampled) for table in tables]
    proved: list[tuple[InputTable, list[Row], Reading]] = []
    doubts: list[tuple[InputTable, list[Row], InputError]] = []
    for table, top in sorted(zip(tables, tops, strict=True), key=lambda each: -len(each[1])):
        try:
            reading = prove(_evidence(top, told))
        except InputError as doubt:
            doubts.append((table, top, doubt))
            continue
        # Beside a longer sheet, one list is an example, and one column is a list of something else.
        if (proved or doubts) and len(reading.table.body) < 2:
            continue
        proved.append((table, top, reading))
    clear = [each for each in proved if each[2].separator or len(each[2].choices) > 1]
    if len(proved := clear or proved) > 1:
        raise several_sheets([each[0] for each in proved], f"{told.side}_sheet")
    if proved:
        table, top, reading = proved[0]
        try:
            return _lists_in(table, top, reading, sampled=sampled)
        except Unproved as doubt:
            doubts = [(table, top, doubt)]
    table, top, error = doubts[0]
    with located(f"sheet {quote(table.sheet)}" if table.sheet else None):
        raise _with_cures(error, table, top, told) if isinstance(error, Unproved) else error


def _evidence(top: list[Row], told: Told) -> Evidence:
    is_heading = _heading_test(top, told)
    rows = [top[0][1], *(cells for _, cells in top[1:] if not is_heading(cells))]
    return Evidence(rows[: max(10, _PROOF_CELLS // len(rows[0]))], told)


def _heading_test(top: list[Row], told: Told) -> Callable[[list[str]], bool]:
    """Tells totals, and headings such as "Group A" unless some name or choice begins so too."""
    words = cache(
        lambda: {cell.partition(" ")[0] for _, r in top if len({*r} - {""}) > 1 for cell in r}
    )

    def is_heading(cells: list[str]) -> bool:
        alone = told.side == "agent" and {*cells[1:]} <= {"", cells[0]}
        if alone and headings.is_section(cells[0]):
            return cells[0].partition(" ")[0] not in words()
        return headings.is_summary(next(filter(None, cells), ""))

    return is_heading


def _with_cures(doubt: Unproved, table: InputTable, top: list[Row], told: Told) -> Unproved:
    """Try each cure on the first rows, and offer those that work, with a list that each gives."""
    top, table = top[: max(5, _TRIAL_CELLS // len(top[0][1]))], replace(table, body=iter(()))
    offers: list[str] = []
    cures: list[Cure] = []
    seen: set[str] = set()
    for cure in [*doubt.cures, *other_cures(_evidence(top, told))]:
        for fields, lists in islice(_trials(cure, table, top, told), 1 if cures else 2):
            shown = [_shown(owner, tiers) for owner, tiers in lists.entries if tiers]
            if new := [line for line in shown if line not in seen]:
                cures.append({_option(field, told): word for field, word in fields.items()})
                offers.append(f'{as_flags(cures[-1])} for "{new[0]}"')
                seen.update(new)
    flag = "--" + _option("choices", told).replace("_", "-")
    advice = f"Give those of the choices with {flag}"
    if offers:
        advice = f"Add {'; or '.join(offers)}. For other columns, give {flag}"
    return Unproved(f"{doubt}. The columns are {some_of(top[0][1], 30)}. {advice}", *cures)


def _trials(
    cure: Cure, table: InputTable, top: list[Row], told: Told
) -> Iterator[tuple[Cure, Lists]]:
    """What a cure reads. If another doubt follows it, each of that one's cures is added."""
    try:
        reading = prove(_evidence(top, replace(told, **cure)))
        lists = _lists_in(table, top, reading, sampled=True)
        if not repeats([[*chain(*tiers)] for _, tiers in lists.entries], distinct=0.65):
            yield cure, lists
    except Unproved as doubt:
        for more in doubt.cures:
            if len(cure) == 1 and cure.keys().isdisjoint(more):
                yield from _trials(cure | more, table, top, told)
    except InputError:
        return


def _shown(owner: str, tiers: Tiers) -> str:
    names = [" = ".join(tier[:3]) for tier in tiers]
    if len(names) > 6:
        names[3:-2] = ["…"]
    return f"{owner}: {' > '.join(names)}"


def _option(field: str, told: Told) -> str:
    """The keyword that sets a field of `Told`."""
    if field == "owner":
        return told.side
    return f"arm_{field}" if told.side == "arm" and field != "layout" else field


def _colon_lines(source: str | bytes, told: Told) -> list[InputTable]:
    """Lines such as `ann: Kiln, Loom`, as a table."""
    if isinstance(source, bytes) or told.layout not in (None, "rows") or len(source) > _MAX_CELLS:
        return []
    rows = [["name", "choices"]]
    mark = next((mark for mark in ";,>" if mark in source), " ")
    lines = [line.strip() for line in source.splitlines() if re.match(r"[^#\w]*\w", line)]
    matches = [*dropwhile(not_, map(_NAME_AND_COLON.fullmatch, lines))]  # titles may stand above
    if len(matches) <= len(lines) / 2:
        return []
    for found in matches:
        if not found:
            return []
        rows.append([found[1].strip(), ";".join(split_list(found[2], mark)) + ";"])
    chosen = {name for _, names in rows for name in names.split(";") if not name.isdigit()}
    for title in lines[: -len(matches)]:
        if chosen.intersection(filter(None, re.split(r"\s*[:;,>]\s*", title)[1:])):
            raise InputError(f"{quote(title)} needs a colon and a space after its name")
    if not told.layout and any(name in chosen and name not in own.split(";") for name, own in rows):
        cause = "it seems to hold both sides' lists; give the arms' in a second file"
        raise InputError(f"{cause}, or give --layout rows", options=["layout"])
    return [InputTable((1, rows[0]), enumerate(rows[1:], 1), Numbers("."))]


def _find_first_row(top: list[Row]) -> Row | None:
    """The header, or the first list. Titles above it have one cell, or no words for columns."""
    choices = [any(map(headings.choice_number, cells[:100])) for _, cells in top]
    for row, (_, cells) in pairwise(top):
        if cells[0].startswith(_QUALTRICS):
            return row
    if len(top) > 2 and _repeats_headings(top[0][1], top[1][1]):
        return top[1]
    for at, (_, cells) in enumerate(top[:-1]):
        # Where other rows have them too, "1st choice" and the like are no headings of columns.
        above = at > 0 and choices[at - 1] and len(top[at - 1][1]) > 1
        titled = choices[at] and not (choices[at + 1] or above)
        # Below two rows that are as wide, "id" is somebody's initials.
        early = sum(len(other) >= len(cells) for _, other in top[:at]) < 2
        if len(cells) > 1 and (titled or (early and any(map(headings.is_id, cells[:100])))):
            below = sorted(len(cells) for _, cells in top[at + 1 :])
            if below[-1] > 1 and below[len(below) // 2] <= len(cells) + 1:
                return top[at]
    wide = [row for row in top if len(row[1]) > 1 and not row[1][0].startswith("# ")]
    rest = len(top) - top.index(wide[0]) if wide else 0
    return wide[0] if len(wide) >= max(min(2, len(top)), rest / 2, len(top) / 3, 1) else None


def _repeats_headings(upper: list[str], lower: list[str]) -> bool:
    """A survey's export may have short headings above the full ones: StartDate, "Start Date"."""
    same = headings.words(upper[0]) == headings.words(lower[0])
    titled = (
        headings.is_remark(upper[0]) or headings.is_id(upper[0]) or headings.says("id", upper[0])
    )
    return same and titled and all(upper) and all(lower)


def _top_of(table: InputTable, sampled: bool) -> list[Row]:
    """The first rows, all of one width, with one row of headings. A list in a column fits in."""
    top: list[Row] = []
    width = 0
    for row in chain([table.header], islice(table.body, MAX_ARMS + 1)):
        width = max(width, len(row[1]))
        items = max(width, *map("".join(row[1]).count, ";,>|"))
        if items > _MAX_WIDTH and not sampled:
            cause = f"row {row[0]} has {items:,} entries, and a market {MAX_ARMS:,} arms at most"
            raise InputError(f"{cause}; if they are agents, give --agents N", options=["agents"])
        _check_cells(width * len(top))
        if not row[1][0].startswith(_QUALTRICS):
            top.append(row)
    first = top[0][1]
    if headings.choice_number(first[0]) and len(first) < width:
        first.insert(0, "")  # R leaves the corner out
    top = [(row, cells + [""] * (width - len(cells))) for row, cells in top]
    if len(top) > 2 and top[0][1][0] and (top[1][1][0] == first[0] or not is_chosen(top[1][1][0])):
        pairs = list(zip(top[0][1], top[1][1], strict=True))
        under = [at for at, (upper, lower) in enumerate(pairs) if lower and not upper]
        answers = [cells[at] for _, cells in top[2:] for at in under]
        ranked = are_numbers(answers) and not is_chosen(top[1][1][0])
        if under and (ranked or {pairs[at][1] for at in under}.isdisjoint(answers)):
            question, titles = "", []  # a question, with its options in the next row
            for upper, lower in pairs:
                question = upper or question
                alone = lower in ("", upper) or not is_chosen(lower) or lower.endswith("Response")
                titles.append(upper if alone else f"{question} [{lower}]")
            return [(top[0][0], titles), *top[2:]]
    return top


def _check_cells(count: int) -> None:
    if count > _MAX_CELLS:
        raise InputError(f"the table is larger than the limit of {_MAX_CELLS:,} cells for choices")


def _lists_in(table: InputTable, top: list[Row], reading: Reading, *, sampled: bool) -> Lists:
    header, told, ats = reading.table.header, reading.table.told, reading.choices
    lists = Lists([], [f"{table.place()}: {_account(reading)}"])
    rows: Iterator[Row] = chain(top, table.body)
    unit = "row"
    if reading.turned:
        check_size(1, len(top) - 1)
        columns = transposed([cells for _, cells in top])
        rows, unit = (column for column in enumerate(columns, 1) if any(column[1])), "column"
    if reading.layout == "grid":
        check_size(1, len(ats))
        arms = (name_from_cell(reading.table.arms[at]) for at in ats)
        lists.offered.extend(distinct_names(arms, "arm"))
    open_ended = reading.layout == "rows" and ats[-1] == len(header) - 1
    seats = [at for at, title in enumerate(header) if headings.is_seats(title)]
    ranked: dict[str, list[tuple[float, str]]] = {}
    spellings: dict[str, str] = {}
    name_in, rank_of = cache(name_from_cell), _rank_reader(reading, table.numbers)
    for row, name, cells in _owned(rows, top, reading, lists.notes, sampled=sampled):
        with located(f"{unit} {row}"):
            owner, cells = name_from_cell(name), cells + [""] * (len(header) - len(cells))
            chosen = [cells[at] for at in ats] + (cells[len(header) :] if open_ended else [])
            if seats and told.side == "arm" and not is_blank(cells[seats[0]]):
                lists.seats[owner] = seat_count(cells[seats[0]])
            if headings.is_seats(owner):
                if reading.layout != "grid" or told.side == "arm":
                    advice = "capacities go in a file of their own; see --capacities"
                    raise InputError(advice, options=["capacities"])
                given = zip(lists.offered, chosen, strict=True)
                lists.seats.update({arm: seat_count(cell) for arm, cell in given if cell})
                lists.notes.append(f"took the arms' seats from row {row}")
            elif reading.layout == "pairs":
                rank = rank_of(chosen[1], row) if chosen[1:] else row
                own = ranked.setdefault(spellings.setdefault(folded(owner), owner), [])
                if rank is not None and chosen[0]:
                    own.append((rank, name_in(chosen[0])))
            elif reading.layout == "grid":
                ranks = zip(map(rank_of, chosen, repeat(row)), lists.offered, strict=True)
                lists.entries.append((owner, _tiers([(r, a) for r, a in ranks if r is not None])))
            else:
                chosen = split_list(chosen[0], reading.separator) if reading.separator else chosen
                lists.entries.append((owner, [[name_in(cell)] for cell in chosen if cell]))
    table.numbers.check()
    lists.entries.extend((owner, _tiers(own)) for owner, own in ranked.items())
    return lists


def _owned(
    rows: Iterator[Row], top: list[Row], reading: Reading, notes: list[str], *, sampled: bool
) -> list[tuple[int, str, list[str]]]:
    """Each row with its owner. Too many owners or arms are refused before any list is read."""
    header, side = reading.table.header, reading.table.told.side
    if not reading.owners and side == "arm":
        raise InputError("no column names the arms")
    owned, owners, skipped, unnamed, size = [], set(), [], 0, 0
    arms: set[str] = set()
    is_heading = _heading_test(top, reading.table.told)
    arm_ats = {"rows": reading.choices, "pairs": reading.choices[:1], "grid": []}[reading.layout]
    for number, (row, cells) in enumerate(islice(rows, int(reading.table.headed), None), 1):
        parts = [cells[at] for at in reading.owners if at < len(cells)]
        name = " ".join(parts).strip() if reading.owners else str(number)
        footnote = side == "agent" and not any(cells[1:]) and _NO_NAME.fullmatch(name)
        heading = cells == header[: len(cells)] or (is_heading(cells) and not reading.turned)
        if not name or footnote or heading or headings.is_summary(name):
            skipped.append(row)
            unnamed += not (name or heading)
            continue
        owned.append((row, name, cells))
        owners.add(name.casefold())
        check_count(len(owners), sampled, side)
        _check_cells(size := size + len(cells))
        if side == "agent" and not reading.separator:
            arms.update(cells[at] for at in arm_ats if at < len(cells))
            if len(arms) > _MAX_WIDTH:
                raise InputError(f"the lists name more arms than the limit of {MAX_ARMS:,}")
    if unnamed > max(2, len(owned) / 3) and not reading.table.owner:
        cause = f"{unnamed:,} rows name no {side}, and would be left out unless you fill them in"
        raise Unproved(cause, {"owner": reading.table.named(reading.owners[:1])})
    if skipped:
        notes.append(f"skipped the rows that name no {side}, at {some_of(skipped, 10)}")
    return owned


def _rank_reader(reading: Reading, numbers: Numbers) -> Callable[[str, int], float | None]:
    """Turns a cell into a number that is lower for the better choice, or into None."""
    best = reading.table.told.best
    zeros = {names.count("0") for names in reading.table.lists(reading.choices)}
    from_zero = best == "lowest" and (zeros == {1} or reading.layout == "pairs")
    found: dict[str, float | None] = {}

    def read(cell: str, row: int) -> float | None:
        check_cell(cell)
        if not is_chosen(cell) and not (best and cell == "-1"):
            return None
        if (rank := rank_in(cell) if number_in(cell) is None else numbers.read(cell, row)) is None:
            raise InputError(f"{quote(cell)} is not a rank; for no choice, leave the cell empty")
        if best == "highest":
            return -rank
        return rank if rank > 0 or (rank == 0 and from_zero) else None

    return lambda cell, row: (
        found[cell] if cell in found else found.setdefault(cell, read(cell, row))
    )


def _account(reading: Reading) -> str:
    """The layout, and the columns that were used and left out."""
    table, told = reading.table, reading.table.told

    def shown(ats: list[int]) -> str:
        return some_of([table.arms[at] or at + 1 for at in ats], 8)

    how = "a list in each column" if reading.turned else _LAYOUTS[reading.layout]
    if not told.layout:
        how += f" (--layout {'columns' if reading.turned else reading.layout})"
    if reading.layout in ("grid", "pairs"):
        how += f", {told.best or 'lowest'} best"
    names = shown(reading.owners) or "none, so they are numbered from 1"
    lines = [how if table.headed else f"{how}, and no header", f"{told.side}s: {names}"]
    lines.append(f"choices: {shown(reading.choices)}")
    if reading.separator:
        lines[-1] += f", split at each {reading.separator!r}"
    if not (told.layout or told.best or table.given or table.numbered or reading.turned):
        series = series_in([table.header[at] for at in reading.choices])
        if series and table.numeric.issuperset(reading.choices):  # "Site 1" proves nothing
            other = {"grid": "arms, give --layout rows", "rows": "scores, give --best highest"}
            lines.append(f"if its numbers are {other.get(reading.layout, other['grid'])}")
    used = {*reading.owners, *reading.choices}
    if told.side == "arm":
        used.update(at for at, title in enumerate(table.header) if headings.is_seats(title))
    if left := [at for at, cells in enumerate(table.cells) if at not in used and any(cells)]:
        lines.append(f"left out: {shown(left)}")
    return "\n  ".join(lines)


def _tiers(ranked: list[tuple[float, str]]) -> Tiers:
    ordered = sorted(ranked, key=itemgetter(0))
    return [[name for _, name in tier] for _, tier in groupby(ordered, itemgetter(0))]


def read_preflib(text: str, suffix: str, sampled: bool) -> Lists | None:
    """Each line is a number of voters and their order. Before 2022 the heading had no `#`."""
    heading = re.search(r"#\s*(NUMBER\s+ALTERNATIVES|ALTERNATIVE\s+NAME|DATA\s+TYPE)", text[:9999])
    if not heading and not re.fullmatch(r"\.[st]o[ci]", suffix):
        return None
    text = "\n".join(" ".join(line.split()) for line in text.splitlines())
    lines = [(at, line) for at, line in enumerate(text.split("\n"), 1) if line]
    if heading:
        declared = re.search(rf"NUMBER VOTERS: *({_NUMBER})", text)
        named = (re.fullmatch(r"# *ALTERNATIVE NAME (\d+): *(.*)", line) for _, line in lines)
        names = {found[1]: found[2] for found in named if found}
        if not names and (count := re.search(r"ALTERNATIVES: *(\d{1,4})\b", text)):
            names = {str(at + 1): str(at + 1) for at in range(int(count[1]))}
        if (kind := re.search(r"DATA TYPE: *(\w+)", text)) and not re.match("[st]o[ci]", kind[1]):
            raise InputError(f"PrefLib's type {kind[1]} holds no orders; soc, soi, toc and toi do")
        votes = [(at, line) for at, line in lines if not line.startswith("#")]
    elif re.fullmatch(_NUMBER, lines[0][1]):
        size = int(lines[0][1])
        names = {
            n.strip(): name for n, _, name in (s.partition(",") for _, s in lines[1 : size + 1])
        }
        declared = re.match(f"({_NUMBER})", "".join(line for _, line in lines[size + 1 :][:1]))
        votes = lines[size + 2 :]
    else:
        return None
    names = {key: clean_name(name) for key, name in names.items()}
    if len(set(map(folded, names.values()))) < len(names):
        names = {key: f"{name} ({key})" for key, name in names.items()}
    orders: list[Tiers] = []
    for at, line in votes:
        with located(f"line {at}"):
            if not (vote := re.fullmatch(rf"({_NUMBER}) *[:,]([0-9,{{}}\s]*)", line)):
                raise InputError(f"{quote(line)} is not a count and an order, such as 2: 1,3,2")
            tiers = _numbered_tiers(vote[2])
            if unknown := [key for tier in tiers for key in tier if key not in names]:
                raise InputError(f"there is no alternative {unknown[0]}")
            check_count(len(orders) + int(vote[1]), sampled)
            orders += [[[names[key] for key in tier] for tier in tiers]] * int(vote[1])
    notes = ["PrefLib, with each voter an agent, numbered from 1"]
    if declared and int(declared[1]) != len(orders):
        voters = counted(int(declared[1]), "voter")
        notes.append(f"it declares {voters} but holds {len(orders):,}, so it may be cut short")
    return Lists([(str(at), o) for at, o in enumerate(orders, 1)], notes, [*names.values()])


def read_glasgow(text: str, layout: str | None, sampled: bool) -> tuple[Lists, Lists | None] | None:
    """The two sizes, a line for each agent, and one for each arm. Brackets hold ties."""
    if not layout and not re.match(r"[0-9():\s]*$", text[:9999]):
        return None
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    sizes: list[int] = []
    while lines and len(sizes) < 2 and re.fullmatch(rf"({_NUMBER}\s*){{1,3}}", lines[0]):
        sizes += [size for size in map(int, lines.pop(0).split()) if size]  # some begin with a 0
    fits = len(sizes) > 1 and lines and re.fullmatch(r"[0-9():\s]+", text)
    check_count(len(lines) // 2 if fits else 0, sampled)
    rows = [_numbered_tiers(line) for line in lines] if fits else []
    if len(sizes) == 3 and len(rows) == sum(sizes) and layout is None and "\t" not in text:
        raise InputError(
            "its three sizes are those of students, projects and lecturers; a market "
            "has no lecturers whose seats several arms share"
        )
    if len(sizes) != 2 or not rows or not all(row and len(row[0]) == 1 for row in rows):
        if layout:
            raise InputError("a Glasgow file holds only numbers, and begins with its two sizes")
        return None
    if len(rows) not in (sizes[0], sum(sizes)):
        if layout or [row[0] for row in rows[:2]] == [["1"], ["2"]]:
            raise InputError(
                f"it gives {sizes[0]} agents and {sizes[1]} arms, but {len(rows)} lines follow"
            )
        return None
    check_size(1 if sampled else sizes[0], sizes[1])
    agents = [(row[0][0], row[1:]) for row in rows[: sizes[0]]]
    if not (arms := rows[sizes[0] :]):
        return Lists(agents, ["a Glasgow file"], [*map(str, range(1, sizes[1] + 1))]), None

    # An arm's list may follow its capacity, or its lower and upper quota as in `1: 0: 2: 3 1`.
    colons = min(line.count(":") for line in lines[sizes[0] :])
    wanted = {(agent, arm) for agent, tiers in agents for tier in tiers for arm in tier}

    def misfit(skip: int) -> int:
        listed = [(agent, row[0][0]) for row in arms for tier in row[skip:] for agent in tier]
        return len(wanted ^ set(listed)) + len(listed) - len(set(listed))

    seated = layout == "hr" if layout else colons > 1 or misfit(2) < misfit(1)
    skip = max(2, colons) if seated else 1
    if any(len(row) < skip or len(row[skip - 1]) != 1 for row in arms):
        raise InputError("an arm's line lacks its capacity")
    note = (
        "a Glasgow file with a capacity before each arm's list; if not, give --layout sm"
        if seated
        else "a Glasgow file with no capacities; if each arm has one, give --layout hr"
    )
    seats = {row[0][0]: int(row[skip - 1][0]) for row in arms if seated}
    return Lists(agents, [note]), Lists([(row[0][0], row[skip:]) for row in arms], seats=seats)


def _numbered_tiers(text: str) -> Tiers:
    tiers = ([one] if one else re.findall(_NUMBER, tied) for tied, one in _ITEM.findall(text))
    return [tier for tier in tiers if tier]
