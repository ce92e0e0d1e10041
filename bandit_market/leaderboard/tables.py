"""A board as tables: one for a scenario, one for a policy, and one for everything."""

from typing import Literal

from bandit_market.analysis.statistics import paired
from bandit_market.leaderboard.board import Board, Score
from bandit_market.leaderboard.suite import SUITE, VERSION
from market_server.tables import Table

_NONE = "–"


def conditions(board: Board) -> str:
    size = board.size
    return (
        f"suite {VERSION}, {size.name}: {size.rounds:,} rounds, {size.trials} trials with a fresh"
        " market each"
    )


def scenario_table(board: Board, scenario: str, entered: str) -> Table:
    own, rows, above = board.scores[scenario].get(entered), [], None
    for policy, score, rank, _ in board.places(scenario):
        versus = "yours" if policy == entered else _difference(own, score) if own else ""
        group, above = str(score.group) * (score.group != above), score.group
        figures = _whole(score.mean), _whole(score.p99), _whole(score.unstable_rounds.mean())
        rows.append((group, str(rank), policy, *figures[:2], versus, figures[2]))
    numbers = (
        "mean\nworst\nregret",
        "99th\npct.",
        "yours\nminus this\n(95% interval)",
        "unstable\nrounds",
    )
    left_out = dict(board.left_out[scenario])
    notes = [f"{entered} {left_out.pop(entered)}."] if entered in left_out else []
    notes += [f"Cannot play here: {', '.join(left_out)}."] * bool(left_out)
    title = [f"{scenario}: {SUITE[scenario].tests}"]
    return Table(("feedback", "", "policy", *numbers), rows, numbers, title, notes=notes, naming=3)


def summary_table(board: Board, entered: str) -> Table:
    """Where the policy stands in each scenario, against the best other one of its group."""
    rows, notes = [], []
    for scenario in SUITE:
        places = {place.policy: place for place in board.places(scenario)}
        if (own := places.pop(entered, None)) is None:
            rows.append((scenario, _NONE, _NONE, _NONE, "", ""))
            notes.append(f"{scenario}: it {board.left_out[scenario][entered]}.")
            continue
        rival = next((p for p in places.values() if p.score.group == own.score.group), None)
        versus = (rival.policy, _difference(own.score, rival.score)) if rival else ("", "")
        figures = _whole(own.score.mean), _whole(own.score.p99)
        rows.append((scenario, f"{own.rank}/{own.of}", *figures, *versus))
    level, horizon = board.groups()[entered]
    told = f"{level} feedback, {'told' if horizon else 'not told'} the horizon"
    numbers = "rank", "mean\nworst\nregret", "99th\npct.", "minus rival's\n(95% interval)"
    key = (
        "The rank and the rival are among the policies that are told as much. Differences are"
        " paired by trial, and below 0 is better."
    )
    return Table(
        ("scenario", *numbers[:3], "best rival", numbers[3]),
        rows,
        numbers,
        [f"{entered} ({told})", conditions(board)],
        notes=[*notes, key],
    )


def leaderboard_table(board: Board, figure: Literal["mean", "p99"] = "mean") -> Table:
    """A row for each policy, and a column for each scenario."""

    def cell(scenario: str, policy: str) -> str:
        score = board.scores[scenario].get(policy)
        return _whole(getattr(score, figure)) if score else _NONE

    headings = [scenario.replace("-", "\n") for scenario in SUITE]
    rows = [
        (str(group), policy, *(cell(scenario, policy) for scenario in SUITE))
        for policy, group in board.groups().items()
    ]
    what = {"mean": "The mean", "p99": "The 99th percentile"}[figure]
    return Table(
        ("feedback", "policy", *headings),
        rows,
        headings,
        [f"{what} of the worst agent's regret", conditions(board)],
        notes=[f"+ T: it is told the horizon. {_NONE}: it cannot play there."],
        naming=2,
        conditions=[conditions(board)],
    )


def _difference(own: Score, other: Score) -> str:
    mean, _, high, *_ = paired(own.worst_regret, other.worst_regret)
    return f"{mean:+z,.0f} ± {(mean if high is None else high) - mean:,.0f}"


def _whole(value: float) -> str:
    return f"{value:z,.0f}"
