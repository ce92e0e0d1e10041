"""A benchmark as one HTML page, which needs no other file and no network."""

from base64 import b64encode
from dataclasses import replace
from html import escape
from itertools import groupby

import numpy as np

from bandit_market.analysis.statistics import is_dominated, margin_of
from bandit_market.leaderboard.board import CURVE, Board
from bandit_market.leaderboard.entry import Benchmark
from bandit_market.leaderboard.suite import SUITE
from bandit_market.leaderboard.tables import (
    leaderboard_table,
    scenario_table,
    short_name,
    summary_table,
)
from market_server.report.panels import COLOURS, Panel, Series, draw_panels, scale_axis, tidy
from market_server.report.sheet import Figure, Look, frame, in_fewest_lines, render, sheet
from market_server.tables import Table, html

_LOOK = Look(width=5.4, font_size=9, log="y")
_REGRET = "worst agent's regret"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
h1 { overflow-wrap: anywhere } h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc }
div, pre { overflow-x: auto } pre { background: #f5f5f5; padding: 1rem; font-size: 12px }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .55rem; white-space: nowrap; vertical-align: bottom }
thead { border-bottom: 1px solid #222; line-height: 1.2 }
tr.marked { background: #e0eef6; font-weight: 600 }
figure { display: flex; flex-wrap: wrap; align-items: start; gap: 1rem; margin: 1rem 0 }
img { width: 34rem; max-width: 100% } small { color: #555 } nav a { margin-right: .7rem }
"""
_METHOD = """In each trial all policies meet the same market and the same random numbers, so
differences are paired by trial. A trial's worst regret is that of the agent that fares worst in
it, against the agent-optimal stable matching. Scores have heavy tails, and no interval allows for
a rare bad trial that was not played: read the median and the trials won too. The built-in policies
were not played for this report: their scores are stored, and
<code>bandit-market benchmark --policy NAME</code> plays one again and compares."""


def report_of(found: Benchmark) -> str:
    board, name = found.board, found.name

    def shown(table: Table) -> str:
        own = short_name(board, name)
        return html(table, marked=[at for at, row in enumerate(table.rows) if own in row[1:3]])

    links = " ".join(f'<a href="#{scenario}">{scenario}</a>' for scenario in SUITE)
    warnings = "".join(f"<li>{escape(warning)}</li>" for warning in found.check.warnings)
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(name)}: bandit-market benchmark</title><style>{_STYLE}</style>",
        f"<h1>{escape(name)} on the bandit-market benchmark</h1><nav>{links}</nav>",
        summary_table(board, name).to_html(),
        f"<p>It passed all {len(found.check.verdicts)} rules of <code>check</code>. {_METHOD}</p>",
        f"<p>The check warned:</p><ul>{warnings}</ul>" if warnings else "",
        "<h2>Leaderboard</h2>",
        shown(leaderboard_table(board, "mean")),
        shown(leaderboard_table(board, "median")),
        shown(leaderboard_table(board, "p99")),
    ]
    for scenario, setup in SUITE.items():
        parts += [
            f'<h2 id="{scenario}">{scenario}</h2><p>{escape(setup.tests)}.</p><figure>',
            _image(_draw_ranking(board, scenario, name), f"The policies' regret in {scenario}"),
            _image(_draw_curves(board, scenario, name), f"Regret by round in {scenario}"),
            "</figure>",
            shown(replace(scenario_table(board, scenario, name, wide=True), title=())),
        ]
    parts.append(f"<h2>LaTeX</h2><pre>{escape(found.leaderboard().to_latex())}</pre></html>")
    return "\n".join(parts)


def _image(figure: Figure, text: str) -> str:
    source = f"data:image/svg+xml;base64,{b64encode(render(figure, 'svg')).decode()}"
    return f'<img alt="{escape(text)}" src="{source}">'


def _draw_ranking(board: Board, scenario: str, entered: str) -> Figure:
    """A row for each policy: its mean with a 95% interval, its median and its 99th percentile."""
    places, (width, em) = board.places(scenario), _LOOK.sizes(0)
    with sheet(width, em) as figure:
        panel = figure.add_subplot()
        for row, place in enumerate(places):
            score = place.score
            colour = COLOURS[0] if place.policy == entered else "0.25"
            margin = margin_of(score.worst_regret) or 0
            line = ":" if is_dominated(score.worst_regret) else "-"
            ends = [score.mean - margin, score.mean + margin]
            panel.plot(ends, [row, row], line, color=colour, linewidth=1)
            for value, marker, size in (
                (score.mean, "o", 4),
                (score.median, "|", 7),
                (score.p99, "x", 4),
            ):
                panel.plot(value, row, marker, color=colour, markersize=size)
            if place.policy == entered:
                panel.axhspan(row - 0.5, row + 0.5, color=colour, alpha=0.12, linewidth=0)
            if row == 0 or score.group != places[row - 1].score.group:
                panel.axhline(row - 0.5, color="0.5", linewidth=0.6)
                at = panel.get_yaxis_transform()
                panel.text(1.02, row, str(score.group), transform=at, va="center")
        names = [short_name(board, place.policy) for place in places]
        names = [in_fewest_lines(name, name.replace(":", ":\n"), 0.4 * width) for name in names]
        panel.set_yticks(range(len(places)), names)
        panel.set_ylim(len(places) - 0.5, -0.5)
        values = np.array([(p.score.mean, p.score.median, p.score.p99) for p in places])
        scale_axis(panel, "x", values, log=True)
        panel.set_xlabel(_REGRET)
        tidy(panel)
        styles = {
            "o-": "mean, 95% interval",
            "o:": "the same, where a few trials dominate",
            "|": "median",
            "x": "99th percentile",
        }
        key = [
            (panel.plot([], [], style, color="0.25", markersize=4, linewidth=1)[0], label)
            for style, label in styles.items()
        ]
        lines = max(name.count("\n") for name in names) + 1.3
        figure.set_figheight((5 + 1.1 * lines * len(places)) * em)
        frame(figure, "", key)
    return figure


def _draw_curves(board: Board, scenario: str, entered: str) -> Figure:
    """The entered policy, and the best other one of each group."""
    places = board.places(scenario)
    shown = [place for place in places if place.policy == entered]
    others = [place for place in places if place.policy != entered]
    shown += [next(group) for _, group in groupby(others, lambda place: place.score.group)]
    rounds = [share * board.size.rounds for share in CURVE]
    series = [
        Series(
            label=f"{short_name(board, place.policy)} ({place.score.group})",
            x=rounds,
            y=place.score.curve,
        )
        for place in shown
    ]
    return draw_panels([Panel(series=series, y_label=f"mean {_REGRET}")], "", _LOOK)
