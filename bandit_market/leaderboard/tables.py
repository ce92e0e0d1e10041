"""A board as tables: one for a scenario, one for a policy, and one for everything."""

import textwrap
from collections.abc import Iterable
from typing import Literal

from bandit_market.analysis.statistics import DOMINATED, paired
from bandit_market.leaderboard.board import Board, Place, Score
from bandit_market.leaderboard.suite import SUITE, VERSION
from market_server.tables import Table

Statistic = Literal["mean", "median", "p99"]

_NONE = "–"
_NOTE_WIDTH = 95  # characters of a note that fit under the table on a page
_STATISTICS = {"mean": "The mean", "median": "The median", "p99": "The 99th percentile"}
_MEAN, _P99, _WON = "mean\nworst\nregret", "99th\npct.", "trials\nwon"
_KEY = (
    "The rank and the rival are among all policies that are told no more than yours. Differences"
    " are paired by trial, with a 95% interval, and below 0 is better. Yours wins a trial in which"
    " its worst regret is lower."
)


def conditions(board: Board) -> str:
    size = board.size
    return (
        f"suite {VERSION}, {size.name}: {size.rounds:,} rounds, {size.trials} trials with a fresh"
        " market each"
    )


def short_name(board: Board, policy: str) -> str:
    """A tuned policy's text is too long for a row, so a note gives it."""
    return f"{policy.partition(':')[0]} †" if policy in board.tuned else policy


def scenario_table(board: Board, scenario: str, entered: str, wide: bool = False) -> Table:
    """A row for each policy, group by group. A terminal has no room for the `wide` one."""
    own, rows, above = board.scores[scenario].get(entered), [], None
    for place in board.places(scenario):
        score = place.score
        versus = _versus(own, score) if own else ("", "")
        if place.policy == entered:
            versus = "yours", ""
        group = "" if score.group == above else str(score.group)
        above = score.group
        row = [group, _rank(place), short_name(board, place.policy)]
        row += [_whole(score.mean), _whole(score.p99), *versus]
        if wide:
            row += [_whole(score.median), _whole(score.unstable_rounds.mean())]
        rows.append(row)
    numbers = [_MEAN, _P99, "yours\nminus this\n(95%)", "yours\nwins"]
    if wide:
        numbers += ["median\nworst\nregret", "unstable\nrounds"]
    left_out = dict(board.left_out[scenario])
    notes = [f"{entered} {left_out.pop(entered)}."] if entered in left_out else []
    if left_out:
        names = dict.fromkeys(policy.partition(":")[0] for policy in left_out)
        notes.append(f"Cannot play here: {', '.join(names)}.")
    return Table(
        headings=["feedback", "rank", "policy", *numbers],
        rows=rows,
        numeric=["rank", *numbers],
        title=[f"{scenario}: {SUITE[scenario].tests}"],
        notes=notes + _marks(row[5] for row in rows),
        naming=3,
    )


def summary_table(board: Board, entered: str) -> Table:
    """Where the policy stands in each scenario, against its best rival."""
    rows = []
    left_out: dict[str, list[str]] = {}  # the scenarios, by the reason
    for scenario in SUITE:
        own = next((place for place in board.places(scenario) if place.policy == entered), None)
        if own is None:
            rows.append([scenario, _NONE, _NONE, "", "", ""])
            left_out.setdefault(board.left_out[scenario][entered], []).append(scenario)
            continue
        versus = ["", "", ""]
        if rival := board.best_rival(scenario, entered):
            versus = [short_name(board, rival), *_versus(own.score, board.scores[scenario][rival])]
        rows.append([scenario, _rank(own), _whole(own.score.mean), *versus])
    notes = [f"{', '.join(scenarios)}: it {reason}." for reason, scenarios in left_out.items()]
    title = f"{entered} (not ranked)"
    if group := board.groups().get(entered):
        told = "told" if group.knows_horizon else "not told"
        title = f"{entered} ({group.feedback} feedback, {told} the horizon)"
        notes.append(_KEY)
    difference = "minus\nrival's\n(95%)"
    marks = _marks(row[-2] for row in rows)
    return Table(
        headings=["scenario", "rank", _MEAN, "best rival", difference, _WON],
        rows=rows,
        numeric=["rank", _MEAN, difference, _WON],
        title=[title, conditions(board)],
        notes=notes + marks + _tuned_settings(board),
        conditions=marks,
    )


def leaderboard_table(board: Board, statistic: Statistic = "mean") -> Table:
    """A row for each policy, and a column for each scenario."""

    def cell(scenario: str, policy: str) -> str:
        score = board.scores[scenario].get(policy)
        return _whole(getattr(score, statistic)) if score else _NONE

    headings = [scenario.replace("-", "\n") for scenario in SUITE]
    rows = [
        (str(group), short_name(board, policy), *(cell(scenario, policy) for scenario in SUITE))
        for policy, group in board.groups().items()
    ]
    key = [f"+ T: it is told the horizon. {_NONE}: it cannot play there.", *_tuned_settings(board)]
    lines = textwrap.wrap(" ".join(key), _NOTE_WIDTH, break_on_hyphens=False)
    return Table(
        headings=("feedback", "policy", *headings),
        rows=rows,
        numeric=headings,
        title=[f"{_STATISTICS[statistic]} of the worst agent's regret", conditions(board)],
        notes=key,
        naming=2,
        conditions=[conditions(board), *lines],
        compact=True,
    )


def _tuned_settings(board: Board) -> list[str]:
    if not board.tuned:
        return []
    return [f"†: tuned on another seed, to {', '.join(sorted(board.tuned))}."]


def _rank(place: Place) -> str:
    return f"{place.overall_rank}/{place.overall_of}"


def _versus(own: Score, other: Score) -> tuple[str, str]:
    """The difference with its interval, and the share of trials won."""
    found = paired(own.worst_regret, other.worst_regret)
    margin = 0 if found.high is None else found.high - found.mean
    mark = "*" if found.dominated else ""
    return f"{found.mean:+z,.0f} ± {margin:,.0f}{mark}", f"{found.won:.0%}"


def _marks(differences: Iterable[str]) -> list[str]:
    return [DOMINATED] if any(text.endswith("*") for text in differences) else []


def _whole(value: float) -> str:
    return f"{value:z,.0f}"
