"""Which columns hold choices, where no heading says: those that draw on one pool of names."""

import re
from statistics import mode

from bandit_market.importers.evidence import (
    Evidence,
    Unproved,
    is_chosen,
    rank_in,
    stem,
)
from market_server.files import headings
from market_server.markets.names import some_of
from protocol.errors import InputError

_NO_WISH = "avoid|veto|dislike|exclude|least|assigned|allocated|allocation"  # of an arm
GRADES = {"high", "medium", "low", "yes", "no", "maybe", "good", "bad", "like", "dislike"}


def pooled_columns(table: Evidence, ats: list[int], turned: bool) -> list[int]:
    """The columns that draw on one pool of names, where every other column surely does not."""
    header = table.header
    ats = [at for at in ats if any(table.names[at]) and not headings.is_trait(header[at])]
    ats = [at for at in ats if not headings.says(_NO_WISH, header[at])]
    ats = [at for at in ats if at or header[0] or not table.headed]  # a blank corner is over names
    if not ats:
        raise InputError(f"no column holds choices, among {some_of(table.rows[0], 30)}")
    pool = _Pool(table, ats)
    if whole := pool.whole_lists():
        return whole
    verdicts = {at: pool.holds_choices(at) for at in ats}
    chosen = [at for at in ats if verdicts[at]]
    unsure = [at for at in ats if verdicts[at] is None]
    if (table.told.layout and not (chosen and table.headed)) or (turned and not table.headed):
        return sorted(chosen + unsure) or ats
    if unsure or not chosen:
        columns = some_of([table.rows[0][at] for at in unsure or ats])
        both = sorted(chosen + unsure) or ats
        chosen = chosen or [at for at in ats if table.separator(at, sure=True)][-1:]
        cause = f"nothing proves that there are choices under {columns}"
        raise Unproved(cause, *({"choices": table.named(each)} for each in (chosen, both) if each))
    return chosen


class _Pool:
    """The columns that have names in common, and how each of the others compares with them."""

    def __init__(self, table: Evidence, ats: list[int]) -> None:
        self.table, self.ats, header = table, ats, table.header
        self.names = {at: [name for name in table.names[at] if name] for at in ats}
        self.shared = table.shared(ats)
        least = max(self.shared.values()) / 3
        self.columns = [at for at in ats if self.shared[at] and self.shared[at] >= least]
        self.series = [at for at in table.series if at in ats]
        self.titled = [
            at for at in ats if headings.is_choices(header[at]) or headings.is_wish(header[at])
        ]
        self.pooled = [name for at in self.columns for name in self.names[at]]
        # The chance that a name in the pool stands in a second column.
        found = sum(self.shared[at] * len(self.names[at]) for at in self.columns)
        self.chance = found / (len(self.pooled) + 2)
        names = self.pooled or [name for at in ats for name in self.names[at]]
        self.codes = {stem(name) for name in names if re.fullmatch(r"\D+\d+", name)}
        likeliest = (self.columns or self.series or self.titled or ats)[-1]
        self.look = mode(map(look_of, self.names[likeliest]))
        self.shapes = {shape for at in self.columns or [likeliest] for shape in self._shapes(at)}
        self.foreign = [at for at in ats if self._is_foreign(at)]

    def whole_lists(self) -> list[int]:
        """The one column whose cells each hold a list, if there is one."""
        separator = self.table.separator
        if len(self.titled) == 1 and separator(self.titled[0], sure=True):
            return self.titled
        if len(self.ats) == 1 and separator(self.ats[0], sure=True) in (";", ">", "|"):
            return self.ats
        proved = [at for at in self.ats if not self.columns and separator(at, sure=False)]
        return proved if len(proved) == 1 else []

    def holds_choices(self, at: int) -> bool | None:
        """None if the cells do not tell."""
        title, names = self.table.header[at], self.names[at]
        headed_elsewhere = self.series or (self.titled[1:] and at not in self.titled)
        if title and headed_elsewhere and at not in self.series:
            return None if at in self.columns and at not in self.table.numeric else False
        coded = {*map(stem, names)} <= self.codes and (self.columns or len(self.codes) == 1)
        if at in self.titled or coded:  # P7 beside P2
            return True
        between = self.columns and self.columns[0] < at < self.columns[-1]
        if at in self.foreign:
            return None if between or not (self.columns or self.series or self.titled) else False
        narrow = len(set(names)) < 3 and len(names) > 5 and 0 < self.shared[at] < 0.9
        if narrow and len(set(self.pooled)) > 5 and at not in self.series:
            return None  # M and F beside the arms A to H
        if at in self.columns + self.series or headings.names_side(title, "arm"):
            return True
        if between and (len(set(names)) > 2 or not title):
            return True
        if not title and (self.shared[at] or self._is_sparse(at)):
            return True
        return None

    def _is_foreign(self, at: int) -> bool:
        """Whether its names look unlike the pool's, or are too many to miss it by chance."""
        names = self.names[at]
        if self.shared[at] >= 0.1:
            return False
        if len(names) > 1 and mode(map(look_of, names)) != self.look:
            return True
        if at in self.series and self.series == self.table.series:
            return False  # all may want the same first, and nobody it later
        return self._misses_pool(at) and bool(self.table.header[at] or len(names) > 9)

    def _misses_pool(self, at: int) -> bool:
        return len(set(self.names[at])) > 1 and (1 - self.chance) ** len(self.names[at]) < 0.01

    def _is_sparse(self, at: int) -> bool:
        """Whether it may share nothing by chance, as happens with many arms and few lists."""
        count, different = len(self.names[at]), len(set(self.names[at]))
        if not self._shapes(at) & self.shapes:
            return False
        if not self.columns:
            return count < different + 3 or len(self.ats) == 1
        left, right = sorted([at, self.columns[0]])
        parted = any(left < each < right for each in self.foreign)
        if parted or self._misses_pool(at):
            return False
        return count == different or (different == 1 and count < 4)

    def _shapes(self, at: int) -> set[tuple[bool, ...]]:
        cells = filter(is_chosen, self.table.cells[at])
        return {(*shape_of(cell), " " in cell and cell.istitle()) for cell in cells}  # "Ann Lee"


def look_of(name: str) -> tuple[bool, ...]:
    letter = len(name) == 1 and name.isalpha()
    return rank_in(name) is not None, name[0].isdigit(), "@" in name, letter, name in GRADES


def shape_of(cell: str) -> tuple[bool, bool]:
    return cell[0].islower(), any(map(str.isdigit, cell))
