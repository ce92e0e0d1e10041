"""A benchmark as one HTML page, which needs no other file and no network."""

import io
from base64 import b64encode
from dataclasses import replace
from html import escape

from bandit_market.leaderboard.entry import Benchmark
from bandit_market.leaderboard.figures import draw_curves, draw_ranking
from bandit_market.leaderboard.suite import SUITE
from bandit_market.leaderboard.tables import leaderboard_table, scenario_table, summary_table
from market_server.report.sheet import Figure
from market_server.tables import Table, html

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
img { width: 30rem; max-width: 100% } small { color: #555 } nav a { margin-right: .7rem }
"""
_METHOD = """In each trial all policies meet the same market and the same luck, so differences are
paired by trial. A trial's worst regret is that of the agent that fares worst in it, against the
agent-optimal stable matching. The built-in policies were not played for this report: their scores
are stored, and <code>bandit-market benchmark --policy NAME</code> plays one again and compares."""


def report_of(found: Benchmark) -> str:
    board, name = found.board, found.name

    def shown(table: Table) -> str:
        return html(table, marked=[at for at, row in enumerate(table.rows) if name in row[1:3]])

    links = " ".join(f'<a href="#{scenario}">{scenario}</a>' for scenario in SUITE)
    warnings = "".join(f"<li>{escape(warning)}</li>" for warning in found.check.warnings)
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(name)}: bandit-market benchmark</title><style>{_STYLE}</style>",
        f"<h1>{escape(name)} on the bandit-market benchmark</h1><nav>{links}</nav>",
        summary_table(board, name).to_html(),
        f"<p>It passed all {len(found.check.verdicts)} rules of <code>check</code>. {_METHOD}</p>",
        f"<p>The check warned:</p><ul>{warnings}</ul>" * bool(warnings),
        "<h2>Leaderboard</h2>",
        shown(leaderboard_table(board, "mean")),
        shown(leaderboard_table(board, "p99")),
    ]
    for scenario, setup in SUITE.items():
        parts += [
            f'<h2 id="{scenario}">{scenario}</h2><p>{escape(setup.tests)}.</p><figure>',
            _image(draw_ranking(board, scenario, name), f"The policies' regret in {scenario}"),
            _image(draw_curves(board, scenario, name), f"Regret by round in {scenario}"),
            "</figure>",
            shown(replace(scenario_table(board, scenario, name), title=())),
        ]
    parts.append(f"<h2>LaTeX</h2><pre>{escape(found.leaderboard().to_latex())}</pre></html>")
    return "\n".join(parts)


def _image(figure: Figure, text: str) -> str:
    figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{b64encode(svg.getvalue()).decode()}"
    return f'<img alt="{escape(text)}" src="{source}">'
