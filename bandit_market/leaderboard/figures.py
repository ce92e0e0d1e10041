"""The two figures of a scenario."""

import numpy as np

from bandit_market.analysis.statistics import paired
from bandit_market.leaderboard.board import CURVE, Board
from market_server.report.panels import COLOURS, Panel, Series, draw_panels, scale_axis, tidy
from market_server.report.sheet import Figure, Look, frame, sheet, wrapped

_LOOK = Look(width=4.8, font_size=9, log="y")
_SHOWN = "worst agent's regret"


def draw_ranking(board: Board, scenario: str, entered: str) -> Figure:
    """A row for each policy: its mean with a 95% interval, and its 99th percentile."""
    places, (width, em) = board.places(scenario), _LOOK.sizes(0)
    with sheet(width, em) as figure:
        panel = figure.add_subplot()
        for row, (policy, score, *_) in enumerate(places):
            colour = COLOURS[0] if policy == entered else "0.25"
            mean, low, high, *_ = paired(score.worst_regret, np.zeros(1))
            panel.plot(np.array([low, high]), [row, row], color=colour, linewidth=1)
            panel.plot(mean, row, "o", color=colour, markersize=4)
            panel.plot(score.p99, row, "x", color=colour, markersize=4)
            if policy == entered:
                panel.axhspan(row - 0.5, row + 0.5, color=colour, alpha=0.12, linewidth=0)
            if row == 0 or score.group != places[row - 1].score.group:
                panel.axhline(row - 0.5, color="0.5", linewidth=0.6)
                at = panel.get_yaxis_transform()
                panel.text(1.02, row, str(score.group), transform=at, va="center")
        panel.set_yticks(range(len(places)), [wrapped(p.policy, 0.3 * width) for p in places])
        panel.set_ylim(len(places) - 0.5, -0.5)
        scale_axis(panel, "x", np.array([(p.score.mean, p.score.p99) for p in places]), True)
        panel.set_xlabel(_SHOWN)
        tidy(panel)
        key = [
            (panel.plot([], [], style, color="0.25", markersize=4, linewidth=1)[0], label)
            for style, label in (("o-", "mean, 95% interval"), ("x", "99th percentile"))
        ]
        figure.set_figheight((5 + 1.45 * len(places)) * em)
        frame(figure, "", key)
    return figure


def draw_curves(board: Board, scenario: str, entered: str) -> Figure:
    """The entered policy, and the best other one of each group."""
    places = board.places(scenario)
    best = {place.score.group: place for place in reversed(places) if place.policy != entered}
    shown = [place for place in places if place.policy == entered] + list(best.values())[::-1]
    rounds = [share * board.size.rounds for share in CURVE]
    lines = [
        Series(label=f"{policy} ({score.group})", x=rounds, y=score.curve)
        for policy, score, *_ in shown
    ]
    return draw_panels([Panel(series=lines, y_label=f"mean {_SHOWN}")], "", _LOOK)
