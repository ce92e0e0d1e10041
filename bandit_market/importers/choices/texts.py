"""The text formats of PrefLib, and of the Glasgow matching group's instances."""

import re

from bandit_market.importers.choices.lists import Lists, Tiers
from market_server.files.values import located
from market_server.markets.names import clean_name, quote
from market_server.markets.recipe import check_size
from protocol.errors import InputError

_NUMBER = r"[0-9]{1,9}"
_ITEM = re.compile(rf"[({{]([0-9,\s]*)[)}}]|({_NUMBER})")
_NUMBERS = re.compile(r"[0-9():\s]+")


def read_preflib(text: str, suffix: str) -> Lists | None:
    """Each line is a number of voters and their order. Before 2022 the heading had no `#`."""
    text = "\n".join(" ".join(line.split()) for line in text.splitlines())
    lines = [(at, line) for at, line in enumerate(text.split("\n"), 1) if line]
    if re.search(r"^# *(NUMBER ALTERNATIVES|ALTERNATIVE NAME \d+|DATA TYPE):", text, re.M):
        named = (re.fullmatch(r"# *ALTERNATIVE NAME (\d+): *(.*)", line) for _, line in lines)
        names = {found[1]: found[2] for found in named if found}
        if not names and (count := re.search(r"ALTERNATIVES: *(\d{1,4})\b", text)):
            names = {str(at + 1): str(at + 1) for at in range(int(count[1]))}
        if (kind := re.search(r"DATA TYPE: *(\w+)", text)) and not re.match("[st]o[ci]", kind[1]):
            raise InputError(f"PrefLib's type {kind[1]} holds no orders; soc, soi, toc and toi do")
        votes = [(at, line) for at, line in lines if not line.startswith("#")]
    elif re.fullmatch(r"\.[st]o[ci]", suffix) and re.fullmatch(_NUMBER, lines[0][1]):
        size = int(lines[0][1])
        names = {
            n.strip(): name for n, _, name in (s.partition(",") for _, s in lines[1 : size + 1])
        }
        votes = lines[size + 2 :]
    else:
        return None
    names = {key: clean_name(name) for key, name in names.items()}
    if len(set(names.values())) < len(names):
        names = {key: f"{name} ({key})" for key, name in names.items()}
    orders: list[Tiers] = []
    for at, line in votes:
        with located(f"line {at}"):
            if not (vote := re.fullmatch(rf"({_NUMBER}) *[:,]([0-9,{{}}\s]*)", line)):
                raise InputError(f"{quote(line)} is not a count and an order, such as 2: 1,3,2")
            tiers = _tiers(vote[2])
            for key in (key for tier in tiers for key in tier if key not in names):
                raise InputError(f"there is no alternative {key}")
            check_size(max(1, len(orders) + int(vote[1])), len(names))
            orders += [[[names[key] for key in tier] for tier in tiers]] * int(vote[1])
    note = "read as PrefLib, with each voter an agent, numbered from 1"
    return Lists([(str(at), o) for at, o in enumerate(orders, 1)], [note], [*names.values()])


def read_glasgow(text: str, layout: str | None) -> tuple[Lists, Lists | None] | None:
    """The two sizes, a line for each agent, and one for each arm. Brackets hold ties."""
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    sizes: list[int] = []
    while lines and len(sizes) < 2 and re.fullmatch(rf"({_NUMBER}\s*){{1,3}}", lines[0]):
        sizes += [size for size in map(int, lines.pop(0).split()) if size]  # some begin with a 0
    fits = len(sizes) > 1 and lines and all(map(_NUMBERS.fullmatch, lines))
    rows = [_tiers(line) for line in lines] if fits else []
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
    check_size(*sizes)
    agents = [(row[0][0], row[1:]) for row in rows[: sizes[0]]]
    if not (arms := rows[sizes[0] :]):
        return Lists(agents, ["read as a Glasgow file"], [*map(str, range(1, sizes[1] + 1))]), None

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
        "read as a Glasgow file with a capacity before each arm's list; if not, give --layout sm"
        if seated
        else "read as a Glasgow file with no capacities; if each arm has one, give --layout hr"
    )
    seats = {row[0][0]: int(row[skip - 1][0]) for row in arms if seated}
    return Lists(agents, [note]), Lists([(row[0][0], row[skip:]) for row in arms], seats=seats)


def _tiers(text: str) -> Tiers:
    tiers = ([one] if one else re.findall(_NUMBER, tied) for tied, one in _ITEM.findall(text))
    return [tier for tier in tiers if tier]
