"""A measure in one panel, with a line per policy: against the round, or against what was swept."""

import logging
from collections.abc import Sequence
from numbers import Real

import numpy as np

from bandit_market.figures.averages import curve, final
from bandit_market.figures.request import Request
from bandit_market.figures.selection import (
    PARAMETER,
    Shown,
    as_text,
    differing,
    key_of,
    listed,
    plain,
    without_setting,
)
from bandit_market.figures.sweeps import grouped, sweeps_of
from market_server.play.measures import MEASURES
from market_server.results.captions import line_label, setting_label
from market_server.results.drawing.figure import band_label
from market_server.results.drawing.panels import MAX_LINES, Band, Line, Panel, draw_panels
from market_server.results.drawing.sheet import Figure, Look
from market_server.results.labels import market_label
from market_server.results.result import Result
from protocol.errors import InputError

log = logging.getLogger(__name__)

_AXES = {"agents": "number of agents N", "arms": "number of arms K", "gap": "gap Δ"}
_IN_EVERY_LABEL = ("arm_policy", "fresh_markets")
_IN_EVERY_CAPTION = ("agents", "arms", *_IN_EVERY_LABEL)


def draw_curves(cells: list[Shown], study: list[Shown], request: Request) -> Figure:
    """`cells` are those chosen from the `study`."""
    groups = grouped(cells, lambda cell: cell.policy).values()
    mixed = list(dict.fromkeys(key for group in groups for key in differing(group)))
    if mixed:
        log.warning(
            "each line averages markets that differ in %s: to choose, add %s",
            listed(mixed),
            _example(cells, mixed),
        )
    lines = []
    for group in groups:
        band = curve(_results(group), request.measure, request.agent, request.median)
        lines.append(Line(_label(group[0].name, group, cells), group[0].result.checkpoints, band))
    notes = _facts(cells, study) + [f"markets differ in {listed(mixed)}"] * bool(mixed)
    return _draw(lines, "round", list(groups), notes, request)


def draw_against(cells: list[Shown], study: list[Shown], request: Request) -> Figure:
    key = key_of(str(request.against), cells)
    sweeps = sweeps_of(cells, key)
    cells = [cell for sweep in sweeps for cell in sweep]
    apart = [other for other in differing(cells) if all(other not in differing(s) for s in sweeps)]
    apart = apart or [other for other in differing(cells) if other != key]
    if len(sweeps) > 1:
        advice = _example(sweeps[0], apart)
        log.warning(
            "markets that differ in %s have lines of their own: to choose, add %s",
            listed(apart),
            advice,
        )
    places = {cell.values[key] for cell in cells if key in cell.values}
    numeric = all(isinstance(x, Real) and not isinstance(x, bool) for x in places)
    if "x" in request.look["log"] and not numeric:
        raise InputError(f"{plain(key)} is not a number, so its axis cannot be logarithmic")
    lines: list[Line] = []
    averaged: list[list[Shown]] = []
    for sweep in sweeps:
        unsaid = (other for other in apart if other not in _IN_EVERY_LABEL)
        which = [f"{other} {listed(cell.facts[other] for cell in sweep)}" for other in unsaid]
        for name, group in _families(sweep, key).items():
            points = grouped(group, lambda cell: cell.values.get(key))
            order = sorted(points) if numeric and None not in points else list(points)  # type: ignore[type-var]
            bands = [
                final(_results(points[x]), request.measure, request.agent, request.median)
                for x in order
            ]
            label = _label(", ".join([name, *which * (len(sweeps) > 1)]), group, cells)
            band = Band(*np.concatenate(bands, axis=1))
            if order == [None]:  # a policy without this parameter
                lines.append(Line(label, (), band, "level"))
            else:
                words = [market_label(as_text(x)) for x in order]
                lines.append(Line(label, order if numeric else words, band, "points"))
            averaged += points.values()
    along = [k for k in differing(sweeps[0]) if k not in (key, "agents", "arms")] * (
        key != "market"
    )
    notes = _facts(cells, study) + [f"{other} varies too" for other in along]
    return _draw(lines, _AXES.get(key, plain(key).replace("_", " ")), averaged, notes, request)


def _families(cells: list[Shown], key: str) -> dict[str, list[Shown]]:
    """Policies that differ only in the parameter share a line."""
    if not key.startswith(PARAMETER):
        return grouped(cells, lambda cell: cell.name)
    families: dict[str, list[Shown]] = {}
    for group in grouped(cells, lambda cell: without_setting(cell.policy, key)).values():
        name, policies = without_setting(group[0].name, key), grouped(group, lambda c: c.policy)
        if name in families or len(policies) > len({cell.values.get(key) for cell in group}):
            families |= grouped(group, lambda cell: cell.name)
        else:
            families[name] = group
    return families


def _draw(
    lines: list[Line], x: str, averaged: list[list[Shown]], notes: list[str], request: Request
) -> Figure:
    """`averaged` has the cells behind each curve or point."""
    if len(lines) > MAX_LINES:
        raise InputError(f"{len(lines)} lines cannot be told apart: choose some with --where")
    scope, y, _ = MEASURES[request.measure]
    if scope != "trial":
        y += f" of agent {request.agent}" if request.agent else f" per {scope}"
    results = [cell.result for group in averaged for cell in group]
    setting = ", ".join([setting_label(results, request.trial), *notes])
    title = "; ".join(filter(None, [setting, _spread(averaged, request)]))
    return draw_panels([Panel("", lines)], x, y, title, Look(**request.look))


def _spread(averaged: list[list[Shown]], request: Request) -> str:
    words = "median and quartiles" if request.median else "mean ± standard error"
    counts = sorted({len(_results(group)) for group in averaged})
    if counts != [1]:
        return f"{words} over {f'{counts[0]} to ' * (len(counts) > 1)}{counts[-1]} markets"
    measures = [group[0].result.measures[request.measure] for group in averaged]
    if request.against:
        return words * any(measure.by_trial.shape[1] > 1 for measure in measures)
    labels = (
        "mean (no standard errors were saved)"
        if measure.se is None and len(measure.curves) > 1 and not request.agent
        else band_label(measure, request.median)
        for measure in measures
    )
    return "; ".join(filter(None, dict.fromkeys(labels)))


def _results(cells: Sequence[Shown]) -> list[Result]:
    """A market where two sweeps cross counts once."""
    alike = grouped(cells, lambda cell: (cell.result.digest, *cell.facts.values()))
    return [group[0].result for group in alike.values()]


def _label(name: str, group: list[Shown], cells: list[Shown]) -> str:
    """Where the arms' policy or fresh markets vary within a line, they are no fact of it."""
    first = group[0].result
    varies = set(_IN_EVERY_LABEL) & set(differing(group))
    return line_label(name, first, [first] if varies else [cell.result for cell in cells])


def _facts(cells: list[Shown], study: list[Shown]) -> list[str]:
    """What sets these markets apart from the rest of their study."""
    from_files = {cell.facts["market_seed"] is None for cell in cells}
    peers = [cell for cell in study if (cell.facts["market_seed"] is None) in from_files]
    keys = [key for key in differing(peers) if key not in (*differing(cells), *_IN_EVERY_CAPTION)]
    facts = {key.replace("_", " "): cells[0].facts[key] for key in keys}
    notes = [f"{key} {as_text(value)}" for key, value in facts.items() if value is not None]
    if len({cell.market for cell in cells}) == 1 < len({cell.market for cell in study}):
        if (seed := cells[0].facts["market_seed"]) is None:
            return [market_label(cells[0].market)]
        if any(cell.facts["market_seed"] != seed for cell in peers):
            notes.append(f"market seed {seed}")
    return notes


def _example(cells: list[Shown], keys: list[str]) -> str:
    return " ".join(f"--where {key}={as_text(cells[0].facts[key])}" for key in keys)
