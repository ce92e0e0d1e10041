"""What policies recorded of themselves in one trial, with a panel per agent."""

import numpy as np

from bandit_market.figures.request import Request
from bandit_market.figures.selection import Shown, listed
from market_server.markets.names import quote
from market_server.results.captions import line_label, setting_label
from market_server.results.drawing.panels import (
    MAX_LINES,
    MAX_PANELS,
    Band,
    Line,
    Panel,
    draw_panels,
)
from market_server.results.drawing.sheet import Figure, Look
from protocol.errors import InputError


def draw_record(cells: list[Shown], request: Request) -> Figure:
    name, trial = str(request.record), request.trial or 1
    if not (recording := [cell for cell in cells if name in cell.result.records]):
        found = listed(each for cell in cells for each in cell.result.records)
        advice = f"they recorded {found}" if found else "a policy does so with world.record"
        raise InputError(f"no policy recorded {quote(name)}: {advice}")
    if len(markets := dict.fromkeys(cell.market for cell in recording)) > 1:
        raise InputError(f"a record belongs to one market: give --market one of {listed(markets)}")
    results = [cell.result for cell in recording]
    labels = [line_label(cell.name, cell.result, results) for cell in recording]
    prefixes = labels if len(labels) > 1 else [""]
    agents = dict.fromkeys(agent for result in results for agent in result.records[name])
    panels = []
    for agent in [request.agent] if request.agent else agents:
        each = zip(recording, prefixes, strict=True)
        if lines := [
            line for cell, start in each for line in _lines(cell, start, name, agent, trial)
        ]:
            panels.append(Panel(f"agent {agent}", lines))
    if not panels:
        who = f"agent {request.agent} did not record" if request.agent else "no agent recorded"
        raise InputError(f"{who} {quote(name)} in trial {trial}")
    if (count := max(len(panel.lines) for panel in panels)) > MAX_LINES:
        raise InputError(f"{count} lines cannot be told apart: read them from `result.records`")
    title = f"{labels[0]}: " * (len(labels) == 1) + setting_label(results, trial)
    title += f"; the first {MAX_PANELS} agents" * (len(panels) > MAX_PANELS)
    title += "; later values were dropped" * any(result.records_cut for result in results)
    return draw_panels(panels[:MAX_PANELS], "round", name, title, Look(**request.look))


def _lines(cell: Shown, policy: str, name: str, agent: str, trial: int) -> list[Line]:
    """One for each number of the value."""
    if (recorded := cell.result.records[name].get(agent)) is None:
        return []
    rounds, values = recorded.of(trial)
    market, shape, lines = cell.result.market, values.shape[1:], []
    values, unknown = np.where(np.isfinite(values), values, np.nan), np.full(len(rounds), np.nan)
    for index in np.ndindex(shape) if len(rounds) else ():
        label = f"{name}{list(index)}" if index else "" if policy else name
        if shape == (len(market.arms),) != (len(market.agents),):
            label += f", arm {market.arms[index[0]]}"
        band = Band(values[:, *index], unknown, unknown)
        lines.append(Line(": ".join(filter(None, [policy, label])), rounds.tolist(), band, "steps"))
    return lines
