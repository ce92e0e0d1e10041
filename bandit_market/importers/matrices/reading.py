"""One table of scores in a file, as a grid."""

import logging

import numpy as np

from bandit_market.importers.grid import Floats, Grid
from bandit_market.importers.matrices.layout import CHOICES, Layout, find_header, layout_of
from market_server.files.entries import is_remark, is_seats, name_from_cell
from market_server.files.sheets import find_table, read_source
from market_server.files.text import MAX_VALUES, FilePath
from market_server.files.values import located
from market_server.markets.names import distinct_names, quote, some_of
from protocol.errors import InputError

log = logging.getLogger(__name__)

_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}


def read_grid(path: FilePath, names: str | None, encoding: str | None, sheet: str | None) -> Grid:
    with located(path):
        table = find_table(read_source(path, encoding), find_header, sheet=sheet)
        if table is None:
            raise InputError(f"found no table of scores; {CHOICES}")
        layout = layout_of(table, names)
        try:
            return _grid(layout)
        finally:  # what was assumed may be the cause of an error, too
            for note in layout.notes:
                log.warning("%s: %s.", path, note)


def _grid(layout: Layout) -> Grid:
    (row, header), notes = layout.table.header, layout.notes
    agents, scores, texts = _cells(layout)
    titles = [header[at] for at in layout.score_ats]
    empty = np.logical_and.reduce(np.isnan(scores))
    kept = [
        at
        for at, title in enumerate(titles)
        if not (is_remark(title) and (empty[at] or at in texts))
        and not (empty[at] and (at in texts or not title))
    ]
    if not kept:
        raise InputError(f"no column holds scores; {CHOICES}")
    for at in (at for at in texts if at in kept):
        raise InputError(texts[at])
    if dropped := [title for at, title in enumerate(titles) if at not in kept and title]:
        notes.append(f"left out the columns that hold no scores: {some_of(dropped, 10)}")
    with located(f"row {row}"):
        arms = distinct_names((name_from_cell(titles[at]) for at in kept), "arm")
    for arm in filter(is_seats, arms):
        raise InputError(
            f"the column {quote(arm)} makes its rows look like arms; it needs agents as rows, and "
            "may have a row of capacities"
        )
    scores, seats = scores[:, kept], None
    for at in [at for at, agent in enumerate(agents) if is_seats(agent)][:1]:
        notes.append(f"took the arms' seats from the row {quote(agents.pop(at))}")
        scores, seats = np.delete(scores, at, 0), np.nan_to_num(scores[at], nan=1)
    for side, last in ("row", "".join(agents[-1:])), ("column", arms[-1]):
        if last.casefold().rstrip(":") in _SUMMARIES:
            raise InputError(
                f"the last {side}, {quote(last)}, looks like a summary; delete or rename it"
            )
    return Grid(scores, tuple(agents) or None, arms if layout.names_arms else None, seats)


def _cells(layout: Layout) -> tuple[list[str], Floats, dict[int, str]]:
    """The agents, the scores with NaN for any text, and each column's complaint of its first."""
    table, ats = layout.table, layout.score_ats
    agents: dict[str, int] = {}
    texts: dict[int, str] = {}
    scores: list[Floats] = []
    for row, cells in table.rows():
        with located(f"row {row}"):
            if layout.agent_at is not None:
                agent = name_from_cell(cells[layout.agent_at] or cells[0] * is_seats(cells[0]))
                if agents.setdefault(agent, row) != row:
                    raise InputError(f"agent {quote(agent)} repeats row {agents[agent]}")
            if len(scores) * len(cells) > MAX_VALUES:
                raise InputError(f"the table is larger than the limit of {MAX_VALUES:,} cells")
        try:
            scores.append(table.numbers.read_all([cells[at] for at in ats], [row] * len(ats)))
        except InputError:
            scores.append(np.full(len(ats), np.nan))
            for place, at in enumerate(ats):
                try:
                    scores[-1][place] = table.numbers.read(cells[at], row)
                except InputError as error:
                    title = quote(table.header[1][at])
                    texts.setdefault(place, f"row {row}, column {title}: {error}")
    if not scores:
        raise InputError(f"there are no rows below the header in row {table.header[0]}")
    table.numbers.check()
    return list(agents), np.array(scores), texts
