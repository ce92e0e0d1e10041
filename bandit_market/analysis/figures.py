"""From played cells and a request to figures. This loads matplotlib, which is slow."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from agent_client.runtime.loader import load_policy
from bandit_market.analysis import statistics
from bandit_market.analysis.request import Request
from bandit_market.analysis.study_result import StudyResult
from bandit_market.analysis.view import (
    CAPTIONS,
    OF_THE_RUN,
    PARAMETER,
    SIZES,
    PlayedCell,
    as_text,
    by_market,
    cells_of,
    check_agents_in,
    check_policies,
    differing,
    grouped,
    key_of,
    listed,
    measure_in,
    narrowed,
    plain,
    relabelled,
    sweeps_of,
    without_setting,
)
from bandit_market.bounds import NoBound, ucb_d4_terms
from market_server.files.values import keyword
from market_server.markets.names import quote
from market_server.report import panels as drawing
from market_server.report.panels import COLOURS, MAX_LINES, MAX_PANELS, Panel, Series, draw_panels
from market_server.report.sheet import Axes, Figure, Look, frame, sheet, with_formulas, wrapped
from market_server.results.figure import (
    band_caption,
    count_caption,
    draw_rows,
    legend_of,
    setting_caption,
    ties_caption,
)
from market_server.results.labels import file_name, market_label, policy_label
from market_server.results.measure import Floats
from market_server.results.result import Result, leading_measure, measures_in
from protocol.errors import InputError

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Chosen:
    """The cells to draw, which have all that is asked for."""

    cells: list[PlayedCell]
    study: list[PlayedCell]  # from which they were chosen
    keys: list[str]  # of the measures
    request: Request
    look: Look

    @property
    def results(self) -> list[Result]:
        return [cell.result for cell in self.cells]


@dataclass(frozen=True, kw_only=True)
class _Line:
    """One policy's line. It has a curve by round, a level, or a point at each of some places."""

    name: str
    policies: set[str]
    averaged: list[list[Result]]  # the markets behind the curve, the level or each point
    places: Sequence[Any] | None = None  # None for a curve, and empty for a level
    agent: str | None = None  # None for the mean over the agents


def draw_study(study: StudyResult) -> Figure:
    """With one market, its curves. With more, a row per policy and a dot per market."""
    return draw(choose(cells_of(study.results, study.parameters), Request.of({})))


def choose(study: list[PlayedCell], request: Request) -> Chosen:
    cells = narrowed(study, request.where)
    check_agents_in(cells, request.agent)
    for result in (cell.result for cell in cells):
        if request.trial is not None and request.trial not in result.trial_ids:
            first, last = result.trial_ids[0], result.trial_ids[-1]
            there = f"they are {first} to {last:,}" if first < last else f"only {first} was played"
            raise InputError(f"there is no trial {request.trial}: {there}")
    keys = [] if request.record else _measures(cells, request)
    if keys:
        cells = _with_measures(cells, keys)
    if request.median and request.against is None and any(cell.is_old for cell in cells):
        raise InputError("these results were saved without median curves: play them again")
    if keys and request.trial is not None:
        trial = request.trial
        cells = [replace(c, result=statistics.one_trial(c.result, keys, trial)) for c in cells]
    check_policies(study, request.labels)
    cells = relabelled(cells, request.labels)
    if request.math:
        cells = [_with_formulas(cell) for cell in cells]
    return Chosen(cells=cells, study=study, keys=keys, request=request, look=_look(request))


def _with_measures(cells: list[PlayedCell], keys: list[str]) -> list[PlayedCell]:
    """A market that lacks a measure leaves all panels, so that they show the same markets.

    A policy that lacks one everywhere, as only a platform has `correct`, leaves only that panel.
    """
    unfit = []
    for key in keys:
        lacking = [cell for cell in cells if key not in cell.result.measures]
        if any(cell.is_old for cell in lacking):
            raise InputError(f"some of these results have no {key}: play them again")
        having = {cell.policy for cell in cells if key in cell.result.measures}
        unfit += [cell for cell in lacking if cell.policy in having]
        if left := [market_label(c.market) if c.policy in having else c.name for c in lacking]:
            log.warning("left out the results that have no %s: %s", key, listed(left))
    kept = [cell for cell in cells if cell not in unfit and cell.result.measures.keys() & keys]
    if not measures_in(cell.result for cell in kept).keys() >= set(keys):
        raise InputError(f"no market has all of {listed(keys)}: draw them one at a time")
    return kept


def _measures(cells: list[PlayedCell], request: Request) -> list[str]:
    results = [cell.result for cell in cells]
    held, keys = measures_in(results), []
    asked = request.measure
    if not asked:
        usual = "regret" if request.bound else leading_measure(results)
        asked = ["collision_regret" if request.collisions else usual]
    for name in asked:
        keys.append(key := measure_in(cells, name))
        if request.bound and key not in ("regret", "collision_regret"):
            raise InputError(f"the ucb-d4 theorem bounds regret and collision_regret, not {key}")
        if request.agent and held[key].scope != "agent":
            raise InputError(
                f"{key} is not measured for each agent: leave out --agent", options=["agent"]
            )
    return list(dict.fromkeys(keys))


def _with_formulas(cell: PlayedCell) -> PlayedCell:
    """A name that is only the policy's text is data, and no label of the user's."""
    if cell.name in map(policy_label, cell.result.policies.values()):
        return cell
    return replace(cell, name=with_formulas(cell.name))


def _look(request: Request) -> Look:
    for axes in request.ax:
        if not isinstance(axes, Axes):
            raise InputError(f"ax must be a matplotlib Axes or a list of them, not {quote(axes)}")
    return Look(
        width=request.width,
        font_size=request.font_size,
        log=request.log or "",
        title=with_formulas(request.title) if request.math and request.title else request.title,
        legend=request.legend,
        notes=request.notes,
        axes=request.ax,
    )


def draw(chosen: Chosen) -> Figure:
    request = chosen.request
    if request.record is not None:
        return _draw_record(chosen, request.record)
    if request.against is not None:
        return _draw_against(chosen, key_of(request.against, chosen.cells))
    if not request.panels:
        return _draw_curves(chosen)
    if len(by_market(chosen.cells)) == 1:
        try:
            return _draw_market(chosen)
        except NoBound as error:
            raise InputError(f"the ucb-d4 theorem does not apply: {error}") from None
    if request.bound or request.agent or request.ax:
        whose = "a bound" if request.bound else "an agent's panel"
        raise InputError(f"{whose} is of one market: name it with --market", options=["market"])
    return _draw_overview(chosen)


def named_figures(chosen: Chosen) -> Iterator[tuple[str, Figure]]:
    """All that `plot` saves, with the names of their files. Each market has panels of its own."""
    request, stem, markets = chosen.request, _stem(chosen), by_market(chosen.cells)
    if not request.panels or request.record or len(by_market(chosen.study)) == 1:
        yield stem, draw(chosen)
        return
    if len(markets) == 1:
        yield f"{file_name(chosen.cells[0].market)}-{stem}", draw(chosen)
        return
    if not request.bound and not request.agent:
        yield stem, _draw_overview(chosen)
    for name, cells in markets.items():
        try:
            yield f"{file_name(name)}-{stem}", _draw_market(replace(chosen, cells=cells))
        except NoBound as error:
            log.warning("left out %s, where the ucb-d4 theorem does not apply: %s", name, error)


def _stem(chosen: Chosen) -> str:
    """A file name that tells this figure from those of other data. It names no market."""
    request, held = chosen.request, measures_in(chosen.results)
    parts = ["record", request.record] if request.record else []
    for key in chosen.keys:
        averaged = not request.panels and not request.agent and held[key].scope != "trial"
        parts.append(f"average-{key}" if averaged else key)
    if request.against:
        parts += ["against", keyword(request.against)]
    choices = {**request.where, "agent": request.agent or [None], "trial": [request.trial]}
    for name, values in choices.items():
        if values != [None] and not (name == "market" and request.panels):
            parts.append(f"{name}={','.join(map(str, values))}")
    endings = {"bound": request.bound, "median": request.median, f"log{request.log}": request.log}
    parts += [ending for ending, asked in endings.items() if asked]
    return file_name("-".join(parts).replace("_", "-"))


def _draw_market(chosen: Chosen) -> Figure:
    """A panel for each agent or arm of one market."""
    [key], request = chosen.keys, chosen.request
    if len({(r.rows(key), *r.stable_match.items()) for r in chosen.results}) > 1:
        raise InputError("these results are of different markets: name a measure, for one panel")
    return draw_rows(
        chosen.results,
        key,
        names=[cell.name for cell in chosen.cells],
        market=chosen.cells[0].market if len(by_market(chosen.study)) > 1 else None,
        references=_bound_terms(chosen.results, key) if request.bound else None,
        median=request.median,
        agents=request.agent,
        look=chosen.look,
    )


def _bound_terms(results: list[Result], key: str) -> dict[str, Floats]:
    """At the γ of the first ucb-d4 among the results, or else at its default."""
    first = results[0]
    if first.settings.fresh_markets:
        raise NoBound("each trial has a market of its own")
    if first.model.keys() - {"market"}:
        raise NoBound("the rewards or the arms follow your own function")
    if first.settings.arms_learn:
        raise NoBound("the arms learn their preferences")
    specs = (spec for result in results for spec in result.policies.values())
    spec = next((spec for spec in specs if spec.partition(":")[0] == "ucb-d4"), "ucb-d4")
    gamma = load_policy(spec).arguments.get("gamma", 2)
    terms = ucb_d4_terms(first.market, first.checkpoints, gamma)
    named = {"sub-optimal match": terms.suboptimal} if key == "regret" else {}
    named |= {"collision": terms.collision, "communication": terms.communication}
    return {f"ucb-d4 bound at γ = {gamma:g}: {name} term": term for name, term in named.items()}


def _draw_curves(chosen: Chosen) -> Figure:
    groups = grouped(chosen.cells, lambda cell: cell.policy).values()
    notes = _facts(chosen.cells, chosen.study)
    if mixed := list(dict.fromkeys(key for group in groups for key in differing(group))):
        advice = _example(chosen.cells[0], mixed)
        log.warning(
            "each line averages markets that differ in %s: to choose, add %s", listed(mixed), advice
        )
        notes.append(f"markets differ in {listed(mixed)}")
    lines = [
        _Line(name=group[0].name, policies={group[0].policy}, averaged=[_runs(group)])
        for group in groups
    ]
    return _draw_lines(chosen, lines, "round", notes)


def _draw_against(chosen: Chosen, key: str) -> Figure:
    sweeps = sweeps_of(chosen.cells, key)
    cells = [cell for sweep in sweeps for cell in sweep]
    apart = [other for other in differing(cells) if all(other not in differing(s) for s in sweeps)]
    apart = apart or [other for other in differing(cells) if other != key]
    if len(sweeps) > 1:
        advice = _example(sweeps[0][0], apart)
        message = "markets that differ in %s have lines of their own: to choose, add %s"
        log.warning(message, listed(apart), advice)
    values = {cell.values[key] for cell in cells if key in cell.values}
    numeric = all(isinstance(value, Real) and not isinstance(value, bool) for value in values)
    if "x" in chosen.look.log and not numeric:
        raise InputError(f"{plain(key)} is not a number, so its axis cannot be logarithmic")

    lines = []
    for sweep in sweeps:
        which = [
            f"{other} {listed(cell.facts[other] for cell in sweep)}"
            for other in apart
            if len(sweeps) > 1 and not (chosen.look.notes and other in OF_THE_RUN)  # a note says it
        ]
        for name, group in _families(sweep, key).items():
            points: dict[Any, list[PlayedCell]] = grouped(group, lambda cell: cell.values.get(key))
            order = sorted(points) if numeric and None not in points else list(points)
            places = order if numeric else [market_label(as_text(value)) for value in order]
            line = _Line(
                name=", ".join([name, *which]),
                policies={cell.policy for cell in group},
                averaged=[_runs(points[value]) for value in order],
                places=[] if order == [None] else places,  # a policy without this parameter
            )
            lines.append(line)
    notes = _facts(cells, chosen.study)
    if key != "market":
        along = [other for other in differing(sweeps[0]) if other not in (key, *SIZES)]
        notes += [f"{other} varies too" for other in along]
    return _draw_lines(chosen, lines, CAPTIONS.get(key) or plain(key).replace("_", " "), notes)


def _families(cells: list[PlayedCell], key: str) -> dict[str, list[PlayedCell]]:
    """Policies that differ only in the parameter share a line."""
    if not key.startswith(PARAMETER):
        return grouped(cells, lambda cell: cell.name)
    families: dict[str, list[PlayedCell]] = {}
    for group in grouped(cells, lambda cell: without_setting(cell.policy, key)).values():
        name, policies = without_setting(group[0].name, key), {cell.policy for cell in group}
        if name in families or len(policies) > len({cell.values.get(key) for cell in group}):
            families |= grouped(group, lambda cell: cell.name)
        else:
            families[name] = group
    return families


def _runs(cells: Sequence[PlayedCell]) -> list[Result]:
    return statistics.distinct(cell.result for cell in cells)


def _draw_lines(chosen: Chosen, lines: list[_Line], x_label: str, notes: list[str]) -> Figure:
    """A panel for each measure."""
    request = chosen.request
    if request.agent:
        lines = [replace(line, agent=agent) for line in lines for agent in request.agent]
    if len(lines) > MAX_LINES:
        raise InputError(
            f"{len(lines)} lines cannot be told apart: choose some with --where", options=["where"]
        )
    behind = [[result for runs in line.averaged for result in runs] for line in lines]
    results = [result for each in behind for result in each]
    labels, common, warning = legend_of([line.name for line in lines], behind, chosen.look.notes)
    if len(request.agent) > 1:
        labels, common = _agent_labels(lines, labels, common, chosen.look.notes)
    styles = _styles(lines, chosen.study)
    panels = []
    for key in chosen.keys:
        measure = measures_in(results)[key]
        y_label = measure.title
        if len(request.agent) == 1:
            y_label += f" of agent {request.agent[0]}"
        elif measure.scope != "trial" and not request.agent:
            y_label += f" per {measure.scope}"
        series = [
            replace(_series(line, label, key, request), style=style)
            for line, label, style, runs in zip(lines, labels, styles, behind, strict=True)
            if all(key in result.measures for result in runs)
        ]
        panels.append(Panel(series=series, x_label=x_label, y_label=y_label))
    setting = setting_caption(results)
    setting = ", ".join([setting, *(note for note in notes if note not in setting.split(", "))])
    parts = [setting, *ties_caption(results, chosen.keys), _spread(chosen, lines)]
    return draw_panels(panels, "; ".join(filter(None, parts)), chosen.look, common, warning)


def _agent_labels(
    lines: list[_Line], labels: list[str], common: str, notes: bool
) -> tuple[list[str], str]:
    """Each line names its agent. If all are of one policy, that joins what they have in common."""
    agents = [f"agent {line.agent}" for line in lines]
    if len(set(labels)) == 1:
        return agents, labels[0] if notes else ""
    return [f"{label}, {agent}" for label, agent in zip(labels, agents, strict=True)], common


def _styles(lines: list[_Line], study: list[PlayedCell]) -> Sequence[int | None]:
    """A policy keeps its colour in every figure of a study, where there are enough colours."""
    policies = list(dict.fromkeys(cell.policy for cell in study))
    styles = [min(map(policies.index, line.policies)) for line in lines]
    if len(policies) > len(COLOURS) or len(set(styles)) < len(lines):
        return [None for _ in lines]
    return styles


def _series(line: _Line, label: str, key: str, request: Request) -> Series:
    name = f"{line.name}, agent {line.agent}" if len(request.agent) > 1 else line.name
    if line.places is None:
        [runs] = line.averaged
        y, low, high = statistics.curve(runs, key, line.agent, request.median)
        return Series(label=label, name=name, x=runs[0].checkpoints, y=y, low=low, high=high)
    bands = [statistics.final(runs, key, line.agent, request.median) for runs in line.averaged]
    y, low, high = np.concatenate(bands, axis=1)
    kind: Any = "points" if line.places else "level"
    return Series(label=label, name=name, x=line.places, y=y, low=low, high=high, kind=kind)


def _spread(chosen: Chosen, lines: list[_Line]) -> str:
    """What the bands are, in words. It warns if they are too narrow."""
    request, averaged = chosen.request, [runs for line in lines for runs in line.averaged]
    words = "median and quartiles" if request.median else "mean ± standard error"
    if max(counts := [len(runs) for runs in averaged]) > 1:
        words += f" over {count_caption(counts, 'market')}"
        if request.median:
            return words
        if any(map(statistics.hides_shared_noise, averaged)):
            log.warning(statistics.SHARED_NOISE)
        elif request.against or not any(cell.is_old for cell in chosen.cells):
            return words
        return f"{words}, without their shared noise"
    held = [runs[0].measures for runs in averaged]
    measures = [each[key] for each in held for key in chosen.keys if key in each]
    if request.against:
        return words if any(measure.by_trial.shape[1] > 1 for measure in measures) else ""
    captions = (
        "mean (no standard errors were saved)"
        if measure.se is None and len(measure.curves) > 1 and not request.agent
        else band_caption(measure, request.median)
        for measure in measures
    )
    return "; ".join(filter(None, dict.fromkeys(captions)))


def _facts(cells: list[PlayedCell], study: list[PlayedCell]) -> list[str]:
    """What sets these markets apart from the rest of their study."""
    from_files = {cell.facts["market_seed"] is None for cell in cells}
    peers = [cell for cell in study if (cell.facts["market_seed"] is None) in from_files]
    said = (*differing(cells), *SIZES, *OF_THE_RUN)
    facts = {key: cells[0].facts[key] for key in differing(peers) if key not in said}
    notes = [f"{k.replace('_', ' ')} {as_text(v)}" for k, v in facts.items() if v is not None]
    if len(by_market(cells)) == 1 < len(by_market(study)):
        if (seed := cells[0].facts["market_seed"]) is None:
            return [market_label(cells[0].market)]
        if any(cell.facts["market_seed"] != seed for cell in peers):
            notes.append(f"market seed {seed}")
    return notes


def _example(cell: PlayedCell, keys: list[str]) -> str:
    return " ".join(f"--where {key}={as_text(cell.facts[key])}" for key in keys)


def _draw_record(chosen: Chosen, name: str) -> Figure:
    """A panel for each agent, with a line for each number of the value."""
    if not (cells := [cell for cell in chosen.cells if name in cell.result.records]):
        found = listed(each for result in chosen.results for each in result.records)
        advice = f"they recorded {found}" if found else "a policy does so with world.record"
        raise InputError(f"no policy recorded {quote(name)}: {advice}")
    if len(markets := by_market(cells)) > 1:
        raise InputError(
            f"a record belongs to one market: give --market one of {listed(markets)}",
            options=["market"],
        )
    results, only = [cell.result for cell in cells], chosen.request.agent
    trial = chosen.request.trial or results[0].trial_ids[0]
    names = [cell.name for cell in cells]
    labels, common, warning = legend_of(names, [[each] for each in results], chosen.look.notes)
    agents = dict.fromkeys(agent for result in results for agent in result.records[name])
    panels = []
    for agent in only or agents:
        series: list[Series] = []
        for result, label in zip(results, labels, strict=True):
            series += _recorded(result, name, agent, trial, label if len(cells) > 1 else "")
        if len(series) > MAX_LINES:
            raise InputError(f"{len(series)} lines cannot be told apart: read `result.records`")
        if series:
            panels.append(Panel(series=series, title=f"agent {agent}", y_label=name))
    if not panels:
        who = f"agent {listed(only)} did not record" if only else "no agent recorded"
        raise InputError(f"{who} {quote(name)} in trial {trial}")
    title = setting_caption(results, trial)
    if len(cells) == 1:
        title = f"{labels[0]}: {title}"
    if len(panels) > MAX_PANELS:
        title += f"; the first {MAX_PANELS} agents"
    if any(result.records_cut for result in results):
        title += "; later values were dropped"
    return draw_panels(panels[:MAX_PANELS], title, chosen.look, common, warning)


def _recorded(result: Result, name: str, agent: str, trial: int, policy: str) -> Iterator[Series]:
    if agent not in result.records[name]:
        return
    rounds, values = result.records[name][agent].of(trial)
    market, shape = result.market, values.shape[1:]
    values = np.where(np.isfinite(values), values, np.nan)
    for index in np.ndindex(shape) if len(rounds) else ():
        label = policy or name
        if index:
            label = ": ".join(filter(None, [policy, f"{name}{list(index)}"]))
        if shape == (len(market.arms),) != (len(market.agents),):
            label += f", arm {market.arms[index[0]]}"
        yield Series(label=label, x=rounds.tolist(), y=values[:, *index], kind="steps")


def _draw_overview(chosen: Chosen) -> Figure:
    """A row for each policy, and a dot for each market."""
    [key], look, results = chosen.keys, chosen.look, chosen.results
    groups = grouped(chosen.cells, lambda cell: cell.policy).values()
    lines = [[cell.result for cell in group] for group in groups]
    labels, common, warning = legend_of([group[0].name for group in groups], lines, look.notes)
    average = np.median if chosen.request.median else np.mean
    rows = {
        label: [average(result.measures[key].by_trial, axis=1).max() for result in line]
        for label, line in zip(labels, lines, strict=True)
    }
    measure = results[0].measures[key]
    shown = f"{chosen.request.average} {measure.title}"
    if measure.scope != "trial":
        shown = f"the largest {shown} of any {measure.scope}"
    title = f"{len(by_market(chosen.cells))} markets, {setting_caption(results)}"
    parts = [f"{title}: a dot for each market", *ties_caption(results, [key]), common]

    width, em = look.sizes(9)
    with sheet(width, em) as figure:
        panel = figure.add_subplot()
        for row, values in enumerate(rows.values()):
            panel.plot(values, np.full(len(values), row), "o", color=COLOURS[0], alpha=0.6)
        ticks = [wrapped(label, 0.45 * width) for label in rows]
        panel.set_yticks(range(len(rows)), ticks)
        panel.set_ylim(len(rows) - 0.5, -0.5)
        every = np.concatenate(list(rows.values()))
        drawing.scale_axis(panel, "x", every, "x" in look.log or every.min() * 30 < every.max())
        panel.set_xlabel(wrapped(shown, 0.5 * width))
        panel.set_title(wrapped(warning, 0.5 * width), color=drawing.WARNING_COLOUR)
        drawing.tidy(panel)
        row_height = max(tick.count("\n") for tick in ticks) + 1.6
        figure.set_figheight((7 + 1.3 * row_height * len(rows)) * em)
        frame(figure, "; ".join(filter(None, parts)) if look.title is None else look.title)
    return figure
