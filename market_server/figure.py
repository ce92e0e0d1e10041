"""The regret figure: a panel per agent, with the mean and a 25-75% band for each result."""

import io
import math
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import EngFormatter

from market_server.captions import run_label, size_label
from market_server.folder import write_atomically
from market_server.result import Result

MAX_PANELS = 36
# Okabe and Ito's colours are apart for colour-blind eyes; the dashes keep lines apart in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ((), (5, 2), (1, 1.5), (6, 2, 1, 2), (10, 2), (3, 1.5, 1, 1.5, 1, 1.5), (2, 4), (8, 5))


def draw_regret(
    results: Sequence[Result], measure: str = "regret", title: str | None = None
) -> Figure:
    """The results must share a market. `figure.axes` are the panels, in the agents' order."""
    first = results[0]
    agents = first.market.agents[:MAX_PANELS]
    columns = len(agents) if len(agents) <= 3 else max(3, math.ceil(math.sqrt(len(agents))))
    rows = math.ceil(len(agents) / columns)
    size = max(7, 3.4 * columns), 2.5 * rows + 1 + 0.12 * len(results)
    figure = Figure(figsize=size, layout="constrained")
    for position, agent in enumerate(agents):
        panel = figure.add_subplot(rows, columns, position + 1)
        for result, colour, dashes in zip(results, cycle(_COLOURS), cycle(_DASHES)):
            rounds = (0, *result.checkpoints)
            mean, q25, q75 = ((0, *part) for part in result.measures[measure].curves[position].T)
            panel.plot(rounds, mean, color=colour, dashes=dashes)
            panel.fill_between(rounds, q25, q75, color=colour, alpha=0.15, linewidth=0)
        arm = first.stable_match[agent]
        stable = "no stable arm" if arm is None else f"stable arm {arm}"
        panel.set_title(f"agent {agent}, {stable}", fontsize="medium")
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        panel.spines[["top", "right"]].set_visible(False)
        panel.margins(x=0)
        panel.grid(alpha=0.25)
        if position % columns == 0:
            panel.set_ylabel(measure.replace("_", " "))
        if position + columns >= len(agents):
            panel.set_xlabel("round")
    shown = f"; the first {MAX_PANELS} agents" * (len(first.market.agents) > MAX_PANELS)
    figure.suptitle(f"{title or size_label(first)}: mean and 25–75% band{shown}")
    figure.legend(
        figure.axes[0].lines,
        [run_label(result) for result in results],
        loc="outside lower center",
        ncols=min(len(results), 2),
        frameon=False,
        handlelength=3.5,
    )
    for text in figure.findobj(Text):
        text.set_parse_math(False)  # a name such as $x_$ is only a name
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    """In the format that the path's suffix names."""
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=130)
    write_atomically(path, image.getvalue())
