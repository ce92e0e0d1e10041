"""The figure of a whole study."""

from collections.abc import Mapping

import numpy as np

from bandit_market.studies.result import StudyResult
from market_server.play.measures import MEASURES
from market_server.results.captions import line_label, policy_names, setting_label
from market_server.results.drawing.axes import scale_axis, tidy
from market_server.results.drawing.figure import draw_regret
from market_server.results.drawing.panels import COLOURS
from market_server.results.drawing.sheet import Figure, Look, frame, sheet, wrapped
from market_server.results.result import Result


def draw_study(study: StudyResult, measure: str = "regret") -> Figure:
    """With one market, its curves. With more, a row per policy and a dot per market."""
    markets = list(study.results.values())
    names = policy_names({key: result for each in markets for key, result in each.items()})
    if len(markets) == 1:
        return draw_regret(list(markets[0].values()), measure, names=list(names.values()))
    named = [(names[key], result) for each in markets for key, result in each.items()]
    return draw_overview(named, len(markets), measure, Look())


def draw_overview(
    named: list[tuple[str, Result]],
    markets: int,
    measure: str,
    look: Look,
    *,
    median: bool = False,
    trial: int | None = None,
) -> Figure:
    results = [result for _, result in named]
    rows: dict[str, list[float]] = {}
    average = np.median if median else np.mean
    for name, result in named:
        largest = average(result.measures[measure].by_trial, axis=1).max()
        rows.setdefault(line_label(name, result, results), []).append(largest)
    scope, title, _ = MEASURES[measure]
    shown = f"{'median' if median else 'mean'} {title}"
    shown = shown if scope == "trial" else f"the largest {shown} of any {scope}"
    heading = f"{markets} markets, {setting_label(results, trial)}: a dot for each market"
    return _draw_rows(rows, shown, heading if look.title is None else look.title, look)


def _draw_rows(rows: Mapping[str, list[float]], shown: str, title: str, look: Look) -> Figure:
    width, em = look.sizes(9)
    with sheet(width, em) as figure:
        panel = figure.add_subplot()
        for row, values in enumerate(rows.values()):
            panel.plot(values, [row] * len(values), "o", color=COLOURS[0], alpha=0.6)
        labels = [wrapped(label, 0.45 * width) for label in rows]
        panel.set_yticks(range(len(rows)), labels)
        panel.set_ylim(len(rows) - 0.5, -0.5)
        every = np.concatenate(list(rows.values()))
        scale_axis(panel, "x", every, "x" in look.log or every.min() * 30 < every.max())
        panel.set_xlabel(wrapped(shown, 0.5 * width))
        tidy(panel)
        lines = max(label.count("\n") for label in labels) + 1.6
        figure.set_figheight((7 + 1.3 * lines * len(rows)) * em)
        frame(figure, title)
    return figure
