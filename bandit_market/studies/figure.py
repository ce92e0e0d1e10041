"""The figure of a whole study."""

from matplotlib.figure import Figure

from bandit_market.studies.result import StudyResult, worst
from market_server.results.captions import run_label, trials_label
from market_server.results.figure import COLOURS, draw_regret, keep_text, scale_by_decades


def draw_study(study: StudyResult, measure: str = "regret") -> Figure:
    """With one market, its curves. With more, a row per policy and a dot per market."""
    markets = list(study.results.values())
    if len(markets) == 1:
        return draw_regret(list(markets[0].values()), measure)
    rows: dict[str, list[float]] = {}
    for results in markets:
        for result in results.values():
            rows.setdefault(run_label(result), []).append(worst(result, measure))
    figure = Figure(figsize=(9, 1.4 + 0.3 * len(rows)), layout="constrained")
    panel = figure.add_subplot()
    for row, regrets in enumerate(rows.values()):
        panel.plot(regrets, [row] * len(regrets), "o", color=COLOURS[0], alpha=0.6)
    panel.set_yticks(range(len(rows)), list(rows))
    panel.set_ylim(len(rows) - 0.5, -0.5)
    if min(map(min, rows.values())) * 30 < max(map(max, rows.values())):
        scale_by_decades(panel, "x")
    panel.set_xlabel(f"the worst agent's mean {measure.replace('_', ' ')}")
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(alpha=0.25)
    figure.suptitle(f"{len(markets)} markets, {trials_label(result)}: a dot for each market")
    return keep_text(figure)
