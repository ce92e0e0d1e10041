"""Two tables of scores, each with agents as rows and arms as columns, and a sample of them."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, takewhile
from statistics import multimode
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from bandit_market.importers import rules as shared
from bandit_market.importers.rules import Floats, Grid, Imported, Ranks, Ties, Unlisted
from bandit_market.importers.scores import aligned, without_seats
from bandit_market.importers.seats import Capacities, scaled, with_seats
from market_server.files import headings
from market_server.files.cells import ERROR, is_blank, name_from_cell, number_in
from market_server.files.tables import InputTable, Row, find_table
from market_server.files.text import MAX_TITLE_ROWS, FilePath, read_source
from market_server.files.values import located
from market_server.markets.names import distinct_names, one_of, quote, some_of
from market_server.markets.recipe import check_size
from market_server.markets.rewards import Rewards
from protocol.errors import InputError
from protocol.limits import MAX_ARMS

log = logging.getLogger(__name__)

Named = Literal["both", "agents", "arms", "none"]  # the sides that a table names

_SPARE = 100  # rows or columns past the limit, which may turn out to hold no scores
_CHOICES = "for lists of first, second and third choices, use `bandit-market import choices`"


def import_matrices(
    agent_scores: FilePath,
    arm_scores: FilePath,
    *,
    agents: int | None = None,
    arms: int | None = None,
    scale_seats: bool = False,
    names: Named | None = None,
    ranks: Ranks | None = None,
    ties: Ties = "seed",
    capacities: Capacities | None = None,
    refuse_at: float | None = None,
    unlisted: Unlisted = "last",
    seed: int = 0,
    min_gap: float | None = None,
    rewards: Rewards | None = None,
    encoding: str | None = None,
    agent_sheet: str | None = None,
    arm_sheet: str | None = None,
) -> Imported:
    """Make a market of two tables of scores, whose rows and columns are matched by name.

    Args:
        agent_scores: A CSV, TSV or xlsx file of what the agents (rows) give the arms (columns).
        arm_scores: A file of what the arms give the agents, with agents as rows too.
        agents: The size of a sample of the agents to take.
        arms: The size of a sample of the arms to take.
        scale_seats: Whether to give the sample as many seats for each agent as the whole has.
        names: The sides that the tables name: "both", "agents", "arms" or "none".
        ranks: The sides on which 1 is best: "agents", "arms", "both" or "none".
        ties: Ties go by the "seed" or by the "order" of listing, or you "keep" them.
        capacities: The arms' seats: a file, arm → seats, a list, or one number for all.
        refuse_at: An agent's score at or below this is a refusal.
        unlisted: Blanks go "last" or are "refused".
        seed: Decides every random choice.
        min_gap: The least difference between two means of one agent.
        rewards: How rewards are drawn. The default is Bernoulli.
        encoding: The code page, if it is not Unicode or Windows-1252.
        agent_sheet: The sheet of `agent_scores`, if it is a workbook.
        arm_sheet: The sheet of `arm_scores`, if it is a workbook.

    Returns:
        The `market`, and the `changes` that it took to make it.

    Raises:
        InputError: The tables differ in their names, or a score is not a number.
    """
    rules = shared.Rules(
        ranks=ranks,
        ties=ties,
        refuse_at=refuse_at,
        unlisted=unlisted,
        seed=seed,
        min_gap=min_gap,
        rewards=rewards,
    )
    named = None if names is None else one_of(get_args(Named), names, "names")

    def read(path: FilePath, sheet: str | None, option: str) -> Grid:
        with located(path):
            table = find_table(read_source(path, encoding), _find_header, sheet, option)
            if table is None:
                raise InputError(f"found no table of scores; {_CHOICES}")
            layout = _layout_of(table, named)
            try:
                if arms is None and len(layout.score_ats) > MAX_ARMS + _SPARE:
                    check_size(1, len(layout.score_ats))
                return without_seats(_grid(layout, sampled=agents is not None), path)
            finally:  # what was assumed may be the cause of an error, too
                log.warning("%s, %s: %s", path, table.place(), "\n  ".join(layout.notes))

    first = read(agent_scores, agent_sheet, "agent_sheet")
    second = read(arm_scores, arm_sheet, "arm_sheet")
    with located(f"{arm_scores} does not match {agent_scores}"):
        grid, received = aligned(first, second)
    grid = with_seats(grid, capacities, encoding)
    if scale_seats and grid.seats is None:
        raise InputError(
            "--scale-seats needs capacities; give --capacities",
            options=["scale_seats", "capacities"],
        )
    if ranks is None:  # now, since a sample of a ranking no longer looks like one
        shared.warn_of_rankings(grid.scores, received, [])
    scored = ~(np.isnan(grid.scores) & np.isnan(received)).all(axis=1)
    if unscored := [*np.array(grid.agent_names, object)[~scored]]:
        log.warning("Skipped %s, with no score in either file.", some_of(unscored))
    rows = np.flatnonzero(scored)[shared.sample("agents", int(scored.sum()), agents, seed)]
    columns = shared.sample("arms", received.shape[1], arms, seed)
    seats = grid.seats
    if seats is not None:
        seats = _sampled_seats(seats, columns, len(rows), int(scored.sum()), scale_seats)
    sample = Grid(
        grid.scores[np.ix_(rows, columns)],
        tuple(np.array(grid.agent_names, object)[rows]),
        tuple(np.array(grid.arm_names, object)[columns]),
        seats,
    )
    with located(f"{agent_scores} and {arm_scores}"):
        rules = replace(rules, ranks=ranks or "none")
        return shared.make_market(sample, received[np.ix_(rows, columns)], rules)


def _sampled_seats(
    whole: Floats, columns: NDArray[np.intp], agents: int, all_agents: int, scale: bool
) -> Floats:
    seats = whole[columns]
    if (agents, len(columns)) == (all_agents, len(whole)) or not seats.any():
        return seats
    if scale:
        seats[seats > 0] = scaled(seats[seats > 0], round(whole.sum() * agents / all_agents))
    log.warning(
        "The sample has %d seats for %d agents, and the whole %d for %d. %s",
        *(seats.sum(), agents, whole.sum(), all_agents),
        "Each arm's seats were scaled in proportion, to at least one."
        if scale
        else "Each arm kept its seats; --scale-seats scales them to the sample.",
    )
    return seats


@dataclass(frozen=True)
class _Layout:
    table: InputTable  # where the file has no header, this one's cells are 1, 2, 3, …
    names_arms: bool
    agent_at: int | None  # the column of the agents' names
    score_ats: list[int]
    notes: list[str]  # what was assumed


def _grid(layout: _Layout, sampled: bool) -> Grid:
    (row, header), notes = layout.table.header, layout.notes
    agents, scores, texts = _cells(layout, sampled)
    titles = [header[at] for at in layout.score_ats]
    empty = np.logical_and.reduce(np.isnan(scores))
    kept = [
        at
        for at, title in enumerate(titles)
        if not (headings.is_remark(title) and (empty[at] or at in texts))
        and not (empty[at] and (at in texts or not title))
    ]
    if not kept:
        raise InputError(f"no column holds scores; {_CHOICES}")
    if wrong := [at for at in texts if at in kept]:
        raise InputError(texts[wrong[0]])
    if dropped := [title for at, title in enumerate(titles) if at not in kept and title]:
        notes.append(f"left out the columns that hold no scores: {some_of(dropped, 10)}")
    with located(f"row {row}"):
        arms = distinct_names((name_from_cell(titles[at]) for at in kept), "arm")
    if arm := next(filter(headings.is_seats, arms), None):
        raise InputError(
            f"the column {quote(arm)} makes its rows look like arms; it needs agents as rows, and "
            "may have a row of capacities"
        )
    for side, last in ("row", "".join(agents[-1:])), ("column", arms[-1]):
        if headings.is_summary(last):
            raise InputError(
                f"the last {side}, {quote(last)}, looks like a summary; delete or rename it"
            )
    return Grid(scores[:, kept], tuple(agents) or None, arms if layout.names_arms else None)


def _cells(layout: _Layout, sampled: bool) -> tuple[list[str], Floats, dict[int, str]]:
    """The agents, the scores with NaN for any text, and each column's complaint of its first."""
    table, ats = layout.table, layout.score_ats
    agents: dict[str, int] = {}
    texts: dict[int, str] = {}
    scores: list[Floats] = []
    for row, cells in table.rows():
        with located(f"row {row}"):
            if layout.agent_at is not None:
                seats = not cells[layout.agent_at] and headings.is_seats(cells[0])
                agent = name_from_cell(cells[0] if seats else cells[layout.agent_at])
                if agents.setdefault(agent, row) != row:
                    raise InputError(f"agent {quote(agent)} repeats row {agents[agent]}")
        shared.check_count(len(scores) - _SPARE, sampled)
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
                    if ERROR.fullmatch(cells[at]) and not headings.is_remark(table.header[1][at]):
                        raise error.at(f"column {title}") from None  # it is not a column of text
    if not scores:
        raise InputError(f"there are no rows below the header in row {table.header[0]}")
    table.numbers.check()
    return list(agents), np.array(scores), texts


def _find_header(top: list[Row]) -> Row | None:
    """The first row that is as wide as most are. Titles are narrower."""
    if (width := _usual_width(top)) < 2 or (len(top) < 2 and not _all_numbers(top[0][1])):
        return None
    at = next(at for at, row in enumerate(top) if len(row[1]) >= width)
    corner, *rest = (cell for cell in top[at][1] if cell)
    numbers = sum(number_in(cell) is not None for cell in rest)
    if top[at][1][0] and numbers * 2 >= len(rest) and not headings.may_head_names(corner):
        # These are scores already. Above them may be a header with no corner, as R writes it.
        return next((row for row in top[:at][::-1] if len(row[1]) == width - 1), top[at])
    return top[at]


def _layout_of(table: InputTable, names: str | None) -> _Layout:
    top = [table.header, *islice(table.body, MAX_TITLE_ROWS)]
    margin = min(next(at for at, cell in enumerate(cells) if cell) for _, cells in top[:2])

    def trim(row: Row) -> Row:
        if any(row[1][:margin]):
            raise InputError(f"row {row[0]} begins further left than those above it")
        return row[0], row[1][margin:]

    (row, header), *below = map(trim, top)
    header[0] = header[0].removeprefix("# ")  # as numpy.savetxt writes a header
    column, notes = (
        [cells[0] for _, cells in below],
        ["a row for each agent, a column for each arm"],
    )
    numbered = _all_numbers(column) or not headings.may_head_names(header[0])
    if below and len(header) == _usual_width(below) - 1 and numbered and names != "none":
        header = ["", *header]
        notes.append(f"row {row} has no corner cell, so all of its cells were taken as arms")
    ids = []
    if names is None:
        if any(headings.choice_number(cell) == 1 for cell in header):
            raise InputError(
                f"its columns are choices; {_CHOICES}. If arms, give --names both",
                options=["names"],
            )
        ids = [at for at, cell in enumerate(header) if at and headings.is_id(cell)]
        names = "both" if ids else _named(header, column, notes)
    names_arms, agent_at = names in ("both", "arms"), 0 if names in ("both", "agents") else None
    if not names_arms:
        below.insert(0, (row, header))
        width = max(len(cells) for _, cells in below)
        header = [str(at + (agent_at is None)) for at in range(width)]
    counters = [*takewhile(lambda at: headings.is_counter(header[at]), range(len(header)))]
    remarks = [0] if headings.is_remark(header[0]) else []
    skipped = [] if agent_at is None else counters + remarks
    if skipped and (_all_numbers(column) or not counters):
        second = {number_in(cells[1]) for _, cells in below if cells[1:]}
        if not ids and second == {None}:
            ids = [1]
    elif headings.may_head_names(header[0]) or not _all_numbers(column):
        ids = [0, *ids] if ids else []
    if ids and ids[0]:
        agent_at = ids[0]
        notes.append(f"took the agents' names from the column {quote(header[agent_at])}")
    for at in (at for at in ids if at != agent_at):
        notes.append(f"left out the column {quote(header[at])}; if an arm, give --names both")
    scores = [at for at in range(len(header)) if at not in (agent_at, *skipped, *ids)]
    body = chain(below, map(trim, table.body))
    return _Layout(
        InputTable((row, header), body, table.numbers), names_arms, agent_at, scores, notes
    )


def _named(header: list[str], column: list[str], notes: list[str]) -> Named:
    """Numbers are names only if they are whole and distinct, and the corner does not deny it."""
    corner, *rest = header
    titled = is_blank(corner) or headings.may_head_names(corner) or headings.is_remark(corner)
    if titled and (corner or _may_be_names(rest) or _may_be_names(column)):
        return "both"
    if number_in(corner) is not None:
        # pandas numbers its columns from 0. A ranking from 0 can look the same, but so do its rows.
        counted = header == [str(at) for at in range(len(header))] and not set(column) <= {*header}
        arms, agents = counted or not _all_numbers(rest), not _all_numbers(column)
    else:
        arms, agents = _may_be_names(rest), _may_be_names(column)
        arms |= not agents
    named: Named = ("both" if agents else "arms") if arms else "agents" if agents else "none"
    if named != "both":
        lacks = {"agents": "no header", "arms": "no column of names", "none": "no header or names"}
        notes.append(f"there is {lacks[named]}, so it is all scores; if not, give --names both")
    elif _all_numbers(column):
        notes.append(f"took the column {quote(corner)} as the agents; if an arm, give --names arms")
    elif _all_numbers(rest):
        notes.append(f"took {quote(corner)} and its row as a header; if not, give --names agents")
    return named


def _may_be_names(cells: Sequence[str]) -> bool:
    numbers = [number_in(cell) for cell in cells]
    if None in numbers:
        return True
    return len(set(numbers)) == len(numbers) and all(n is not None and n % 1 == 0 for n in numbers)


def _all_numbers(cells: Iterable[str]) -> bool:
    return all(number_in(cell) is not None for cell in cells)


def _usual_width(rows: list[Row]) -> int:
    return max(multimode(len(cells) for _, cells in rows), default=0)
