"""Both sides' scores as arrays or DataFrames, paired by name. pandas is never imported here."""

import logging
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandit_market.importers import rules as shared
from bandit_market.importers.rules import Floats, Grid, Imported, Names, Ranks, Ties, Unlisted
from bandit_market.importers.seats import Capacities, with_seats
from market_server.files.headings import is_counter, is_id, is_remark, is_seats, is_trait
from market_server.files.mapping import is_nothing
from market_server.files.values import located
from market_server.markets.names import distinct_names, quote, some_of
from market_server.markets.preferences import Roster
from market_server.markets.rewards import Rewards
from protocol.errors import InputError

log = logging.getLogger(__name__)


def import_scores(
    agent_scores: ArrayLike,
    arm_scores: ArrayLike,
    *,
    agents: Sequence[str] | None = None,
    arms: Sequence[str] | None = None,
    ranks: Ranks | None = None,
    ties: Ties = "seed",
    capacities: Capacities | None = None,
    refuse_at: float | None = None,
    unlisted: Unlisted = "last",
    seed: int = 0,
    min_gap: float | None = None,
    rewards: Rewards | None = None,
) -> Imported:
    """Make a market of two (agents, arms) arrays of scores, keeping every strict preference.

    Higher is better, and NaN is blank. DataFrames are matched by their labels, and named by them.

    Args:
        agent_scores: What the agents give the arms. They become the means, scaled to [0, 1].
        arm_scores: What the arms give the agents.
        agents: The agents' names. The default is a, b, ….
        arms: The arms' names. The default is 1, 2, ….
        ranks: The sides on which 1 is best: "agents", "arms", "both" or "none".
        ties: Ties go by the "seed" or by the "order" of listing, or you "keep" them.
        capacities: The arms' seats: a file, arm → seats, a list, or one number for all.
        refuse_at: An agent's score at or below this is a refusal.
        unlisted: Blanks go "last" or are "refused".
        seed: Decides every random choice.
        min_gap: The least difference between two means of one agent.
        rewards: How rewards are drawn. The default is Bernoulli.

    Returns:
        The `market`, and the `changes` that it took to make it.

    Raises:
        InputError: The arrays differ in shape or labels, or hold no scores.

    Example:
        >>> import_scores([[7, 3], [9, None]], [[3, 8], [5, 8]]).market.agents
        ('a', 'b')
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
    grids = _grids_of(agent_scores, arm_scores)
    with located("arm_scores does not match agent_scores"):
        grid, received = aligned(*grids)
    grid = replace(
        grid,
        agents=_names("agent", agents, grid.agents, received.shape[0]),
        arms=_names("arm", arms, grid.arms, received.shape[1]),
    )
    return shared.make_market(with_seats(grid, capacities), received, rules)


def _names(side: str, given: Sequence[str] | None, labels: Names, count: int) -> Names:
    if given is None:
        return labels
    names = distinct_names(given, side)
    if len(names) != count:
        raise InputError(f"there are {len(names)} names for the scores of {count} {side}s")
    if labels and names != labels and set(names) == set(labels):
        raise InputError(
            f"the {side}s are the frame's labels in another order; leave `{side}s` out"
        )
    return names


def aligned(first: Grid, second: Grid) -> tuple[Grid, Floats]:
    """The first grid with the names and seats of both, and the second's scores in its order."""
    if second.agents and set(second.agents) == set(first.arms or ()) != set(first.agents or ()):
        raise InputError("its rows are the arms; both files need agents as rows")
    shapes = first.scores.shape, second.scores.shape
    rows = order_of("agent", first.agents, second.agents)
    columns = order_of("arm", first.arms, second.arms)
    scores = second.scores[rows][:, columns]
    if scores.shape != shapes[0]:
        raise InputError(
            f"the agents' scores have the shape {shapes[0]} and the arms' {shapes[1]}; "
            "both need agents as rows and arms as columns"
        )
    seats = first.seats if second.seats is None else second.seats[columns]
    if first.seats is not None and (first.seats != seats).any():
        raise InputError("their rows of capacities differ")
    agents, arms = first.agents or second.agents, first.arms or second.arms
    grid = replace(first, agents=agents, arms=arms, seats=seats)
    return _without_traits(grid, scores)


def _without_traits(grid: Grid, received: Floats) -> tuple[Grid, Floats]:
    """A column such as GPA shows by its heading, and as one of few that both tables repeat."""
    same = ((grid.scores == received) | np.isnan(grid.scores) & np.isnan(received)).all(axis=0)
    same &= 2 * same.sum() <= len(same)
    arms = dict(enumerate(grid.arms or ()))
    if sure := [at for at, arm in arms.items() if same[at] and is_trait(arm)]:
        log.warning("Left out facts about the agents: %s.", some_of([arms.pop(at) for at in sure]))
    varied = [at for at in arms if same[at] and len(np.unique(received[:, at])) > 3]  # no chance
    if traits := [arm for at, arm in arms.items() if is_trait(arm) or at in varied]:
        log.warning(
            "Took as arms some columns that look like facts about the agents: %s. If they are no "
            "arms, delete them from both tables.",
            some_of(traits),
        )
    seats = None if grid.seats is None else np.delete(grid.seats, sure)
    kept = Grid(np.delete(grid.scores, sure, 1), grid.agents, tuple(arms.values()) or None, seats)
    return kept, np.delete(received, sure, 1)


def order_of(side: str, wanted: Sequence[str] | None, found: Names) -> list[int] | slice:
    """Where each wanted name is found. Without names on both hands, positions are all there is."""
    if wanted is None or found is None:
        if wanted or found:
            log.warning("Only one table names the %ss, so they are paired by position.", side)
        return slice(None)
    roster = Roster(side, found)
    spelled = [roster.spelled(name) for name in wanted]
    positions = roster.positions(spelled)
    if len(found) > len(wanted):
        extra = found[min(set(range(len(found))) - set(positions))]
        raise InputError(f"only it has the {side} {quote(extra)}")
    if changed := [name for name, other in zip(wanted, spelled, strict=True) if name != other]:
        log.warning("Matched the %ss %s in another letter case.", side, some_of(changed))
    return positions


def is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def is_missing(value: Any) -> bool:
    """Whether it is None, or a blank as NumPy, pandas or YAML spells it."""
    return is_nothing(value) or type(value).__name__ == "NAType" or bool(np.any(value != value))


def as_matrix(values: Any, name: str) -> Floats:
    """A two-dimensional array of floats. None, `pd.NA` and what a mask hides become NaN."""
    try:
        try:
            masked = np.ma.asarray(values, dtype=np.float64)
        except TypeError:
            if "pandas" not in sys.modules:
                raise
            cells = np.array(values, dtype=object)
            cells[sys.modules["pandas"].isna(cells)] = None
            masked = np.ma.asarray(cells, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is not a rectangular array of numbers") from None
    if masked.ndim != 2:
        raise InputError(f"{name} needs 2 dimensions, not {masked.ndim}")
    return np.asarray(masked.filled(np.nan))


def labels_of(frame: Any, name: str) -> tuple[Names, Names]:
    """The labels of the rows and of the columns, where they are more than 0, 1, 2, …."""
    if not is_frame(frame):
        return None, None
    with located(name):
        rows, columns = (
            None if list(axis) == list(range(len(axis))) else distinct_names(map(_flat, axis), side)
            for axis, side in ((frame.index, "row"), (frame.columns, "column"))
        )
    return rows, columns


def _grids_of(first: Any, second: Any) -> tuple[Grid, Grid]:
    """The agents' scores and the arms', each an array or a DataFrame."""
    given = {"agent_scores": first, "arm_scores": second}
    frames = {name: _indexed(value, name) for name, value in given.items() if is_frame(value)}
    labels = {name: labels_of(frames.get(name), name) for name in given}
    grids = []
    for name, value in (given | frames).items():
        scores = as_matrix(value, name)
        # Beside a frame that was sorted or shuffled, 0, 1, 2, … are labels too.
        agents, arms = (
            own or _numbered(size, [pair[axis] for pair in labels.values()], name in frames)
            for axis, (own, size) in enumerate(zip(labels[name], scores.shape, strict=True))
        )
        grids.append(without_seats(Grid(scores, agents, arms), name))
    return grids[0], grids[1]


def _numbered(size: int, labels: list[Names], framed: bool) -> Names:
    numbers = tuple(map(str, range(size)))
    return numbers if framed and any(set(each or ()) == set(numbers) for each in labels) else None


def _flat(label: object) -> object:
    """`pivot` leaves the name of the values above each column's own."""
    return label[-1] if isinstance(label, tuple) else label


def _indexed(frame: Any, name: str) -> Any:
    """As `read_csv` leaves it, a frame has its names in a column."""
    headed = [(at, label) for at, label in enumerate(frame.columns) if isinstance(label, str)]
    ids = [at for at, label in headed if is_id(label)]
    if not ids and frame.size and isinstance(text := frame.iat[0, 0], str) and text[:1].isalpha():
        ids = [0]
    unnamed = frame.index.name is None and frame.index.dtype.kind in "iu"
    if not (index := ids[:1] if unnamed else []) and unnamed:
        index = [at for at, label in headed if is_counter(label)][:1]
    others = ids + [at for at, label in headed if is_counter(label) or is_remark(label)]
    if index:
        log.warning("%s: took the agents from the column %s.", name, quote(frame.columns[index[0]]))
        frame = frame.set_axis(frame.iloc[:, index[0]], axis=0)
    if dropped := [frame.columns[at] for at in others if at not in index]:
        log.warning("%s: left out the columns %s, which are no arms.", name, some_of(dropped))
    return frame.iloc[:, [at for at in range(frame.shape[1]) if at not in others]]


def without_seats(grid: Grid, place: object) -> Grid:
    """A row such as "Capacity" holds the arms' seats, and is no agent."""
    agents = grid.agents or ()
    if (at := next((at for at, agent in enumerate(agents) if is_seats(agent)), None)) is None:
        return grid
    log.warning("%s: took the arms' seats from the row %s.", place, quote(agents[at]))
    seats = np.nan_to_num(grid.scores[at], nan=1)
    return Grid(np.delete(grid.scores, at, 0), agents[:at] + agents[at + 1 :], grid.arms, seats)
