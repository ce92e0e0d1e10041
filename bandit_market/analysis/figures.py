"""From a request to its figure. This loads matplotlib, which is slow."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from agent_client.runtime.loader import load_policy
from bandit_market.analysis.request import Request
from bandit_market.analysis.statistics import curve, final, one_trial
from bandit_market.analysis.study_result import StudyResult
from bandit_market.analysis.view import (
    PARAMETER,
    Shown,
    as_text,
    differing,
    grouped,
    key_of,
    listed,
    narrowed,
    plain,
    relabelled,
    sweeps_of,
    without_setting,
)
from bandit_market.bounds import Floats, NoBound, ucb_d4_terms
from market_server.markets.names import check_agents, quote
from market_server.play.measures import MEASURES
from market_server.report.panels import (
    COLOURS,
    MAX_LINES,
    MAX_PANELS,
    Band,
    Line,
    Panel,
    draw_panels,
    scale_axis,
    tidy,
)
from market_server.report.sheet import Figure, Look, frame, sheet, wrapped
from market_server.results.captions import line_label, policy_names, setting_label
from market_server.results.figure import band_label, draw_regret
from market_server.results.labels import market_label
from market_server.results.result import Result, leading_measure
from protocol.errors import InputError

log = logging.getLogger(__name__)


def draw(cells: list[Shown], study: list[Shown], request: Request) -> Figure:
    """`cells` are those chosen from the `study`."""
    if request.record is not None:
        return draw_record(cells, request)
    if not request.panels:
        return (draw_curves if request.against is None else draw_against)(cells, study, request)
    if len(markets := by_market(cells)) == 1:
        try:
            return draw_market(cells, study, request)
        except NoBound as error:
            raise InputError(f"the ucb-d4 theorem does not apply: {error}") from None
    if request.bound or request.agent:
        whose = "a bound" if request.bound else "an agent's panel"
        raise InputError(f"{whose} belongs to one market: name it with --market")
    named, look = [(cell.name, cell.result) for cell in cells], Look(**request.look)
    return draw_overview(
        named, len(markets), request.measure, look, median=request.median, trial=request.trial
    )


def draw_market(cells: list[Shown], study: list[Shown], request: Request) -> Figure:
    """A panel for each agent or arm of one market."""
    results = [cell.result for cell in cells]
    if len({(r.rows(request.measure), *r.stable_match.items()) for r in results}) > 1:
        raise InputError("these results are of different markets: name a measure, for one panel")
    return draw_regret(
        results,
        request.measure,
        cells[0].market if len(by_market(study)) > 1 else None,
        _bound_terms(cells, request.measure) if request.bound else None,
        names=[cell.name for cell in cells],
        median=request.median,
        agent=request.agent,
        trial=request.trial,
        look=Look(**request.look),
    )


def chosen(study: list[Shown], request: Request) -> list[Shown]:
    """The cells to draw, once it is sure that they have what is asked for."""
    cells = relabelled(narrowed(study, request.where), request.labels, study)
    key, trial = request.measure, request.trial
    having = [cell for cell in cells if key in cell.result.measures]
    if 0 < len(having) < len(cells) and not any(cell.is_old for cell in cells):
        left = listed(market_label(cell.market) for cell in cells if cell not in having)
        log.warning("left out the markets to which %s does not apply: %s", key, left)
        cells = having
    for result in (cell.result for cell in cells):
        check_agents([request.agent] if request.agent is not None else [], result.market.agents)
        if trial is not None and not 1 <= trial <= result.trials_played:
            raise InputError(f"there is no trial {trial}: they are 1 to {result.trials_played:,}")
        if key not in result.measures:
            old = result.measures["regret"].se is None
            why = "play them again to measure it" if old else "it does not apply to their market"
            has = ", ".join(each for each in MEASURES if each in result.measures)
            raise InputError(f"these results have no {key}, only {has}: {why}")
    if request.record is not None:
        return cells
    if request.median and request.against is None and any(cell.is_old for cell in cells):
        raise InputError("these results were saved without median curves: play them again")
    if trial is None:
        return cells
    return [replace(cell, result=one_trial(cell.result, key, trial)) for cell in cells]


def by_market(cells: list[Shown]) -> dict[str, list[Shown]]:
    return grouped(cells, lambda cell: cell.market)


def _bound_terms(cells: list[Shown], measure: str) -> dict[str, Floats]:
    """At the γ of the first ucb-d4 among the results, or else at its default."""
    first = cells[0].result
    if first.settings.fresh_markets:
        raise NoBound("each trial has a market of its own")
    if first.settings.arm_policy != "known":
        raise NoBound("the arms learn their preferences")
    specs = (spec for cell in cells for spec in cell.result.policies.values())
    spec = next((spec for spec in specs if spec.partition(":")[0] == "ucb-d4"), "ucb-d4")
    gamma = load_policy(spec).arguments.get("gamma", 2)
    terms = ucb_d4_terms(first.market, first.checkpoints, gamma)
    named = {"sub-optimal match": terms.suboptimal} if measure == "regret" else {}
    named |= {"collision": terms.collision, "communication": terms.communication}
    return {f"ucb-d4 bound at γ = {gamma:g}: {name} term": term for name, term in named.items()}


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


def draw_study(study: StudyResult) -> Figure:
    """With one market, its curves. With more, a row per policy and a dot per market."""
    markets = list(study.results.values())
    measure = leading_measure([result for each in markets for result in each.values()])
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
