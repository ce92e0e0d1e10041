"""Runs on one market as a figure with a panel per agent, and the words of every figure.

This loads matplotlib, which is slow.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from market_server.markets.names import counted
from market_server.report import sheet
from market_server.report.panels import MAX_PANELS, Panel, Series, draw_panels
from market_server.report.sheet import Figure, Look
from market_server.results.folder import write_atomically
from market_server.results.labels import (
    deviators,
    horizon_notes,
    market_label,
    model_captions,
    policy_name,
    shared,
    with_deviators,
)
from market_server.results.measure import Floats, Measure
from market_server.results.result import REPLAY_FAILED, Result, has_ties, leading_measure


def draw_run(result: Result) -> Figure:
    return draw_rows([result], leading_measure([result]))


def save_figure(figure: Figure, path: Path) -> None:
    """In the format that the path's suffix names."""
    write_atomically(path, sheet.render(figure, path.suffix[1:].lower()))


def draw_rows(
    results: Sequence[Result],
    key: str,
    *,
    names: Sequence[str] = (),
    market: str | None = None,
    references: Mapping[str, Floats] | None = None,
    median: bool = False,
    agents: Sequence[str] = (),
    look: Look | None = None,
) -> Figure:
    """A panel for each row of a measure, in order. The results must share a market.

    `references` are more curves to show, by name, each (agents, checkpoints).
    """
    first, look = results[0], look or Look()
    scope, y_label = first.measures[key].scope, first.measures[key].title
    names = names or [policy_name("", each.policies, each.labels) for each in results]
    labels, common, warning = legend_of(names, [[result] for result in results], look.notes)
    rows = [(row, name) for row, name in enumerate(first.rows(key)) if not agents or name in agents]
    panels = []
    for row, name in rows[:MAX_PANELS]:
        series = []
        for label, policy, result in zip(labels, names, results, strict=True):
            y, low, high = result.measures[key].band(row, median)
            series.append(
                Series(label=label, name=policy, x=result.checkpoints, y=y, low=low, high=high)
            )
        for label, curves in (references or {}).items():
            series.append(Series(label=label, x=first.checkpoints, y=curves[row], kind="reference"))
        panels.append(Panel(series=series, title=_row_title(scope, name, results), y_label=y_label))

    parts = [setting_caption(results), *ties_caption(results, [key])]
    parts += dict.fromkeys(band_caption(result.measures[key], median) for result in results)
    if len(rows) > MAX_PANELS:
        parts.append(f"the first {MAX_PANELS} {scope}s")
    title = "; ".join(filter(None, parts))
    if market:
        title = f"{market_label(market)}: {title}"
    if references:  # a bound can be a thousand times the regret
        look = replace(look, log=look.log + "y")
    return draw_panels(panels, title, look, common, warning)


def legend_of(
    names: Sequence[str], lines: Sequence[Sequence[Result]], notes: bool
) -> tuple[list[str], str, str]:
    """Each line's label, which marks what sets it apart; what holds of all; and any warning.

    A line has the results that it averages. Without `notes`, the labels are the names alone.
    """
    failed = dict.fromkeys(
        name
        for name, line in zip(names, lines, strict=True)
        if any(result.replayed is False for result in line)
    )
    warning = "; ".join(f"{name} {REPLAY_FAILED}" for name in failed)
    if not notes:
        return list(names), "", warning
    in_title = _shared_model([result for line in lines for result in line])
    marks = []
    for name, line in zip(names, lines, strict=True):
        own = shared([_told(result) for result in line])
        said = [*in_title, *name.split(", ")]
        own += [caption for caption in _shared_model(line) if caption not in said]
        marks.append(own)
    several = len(set(names)) > 1 or any(each != marks[0] for each in marks)
    common = shared(marks) if several else []
    labels = []
    for name, line, own in zip(names, lines, marks, strict=True):
        if several:
            own = [mark.removesuffix(" feedback") for mark in own if mark not in common]
        label = with_deviators(name, line[0].labels)
        labels.append(f"{label} ({', '.join(own)})" if own else label)
    return labels, ", ".join(common), warning


def setting_caption(results: Sequence[Result], trial: int | None = None) -> str:
    """What a figure says of all its lines."""
    sizes = {
        "agent": [len(result.market.agents) for result in results],
        "arm": [len(result.market.arms) for result in results],
        "round": [result.rounds_played for result in results],
        "trial": [result.trials_played for result in results],
    }
    parts = [count_caption(numbers, noun) for noun, numbers in sizes.items()]
    trials = {result.trial_ids for result in results}
    if len(trials) == 1 and results[0].trials_played == 1:
        trial = results[0].trial_ids[0]
    if trial is not None:
        parts[-1] = f"trial {trial}"
    return ", ".join(parts + _shared_model(results))


def count_caption(numbers: Sequence[int], noun: str) -> str:
    most = counted(max(numbers), noun)
    return most if min(numbers) == max(numbers) else f"{min(numbers):,} to {most}"


def ties_caption(results: Sequence[Result], keys: Sequence[str]) -> list[str]:
    optimal = {"regret", "worst_regret", "total_regret", "clipped_regret"}
    if not has_ties(results):
        return []
    if optimal & set(keys):
        return ["with ties, regret may have to grow linearly"]
    return ["with ties"]


def band_caption(measure: Measure, median: bool) -> str:
    if measure.by_trial.shape[1] == 1:
        return ""
    if measure.se is None:
        return "mean and quartiles (no standard errors were saved)"
    return "median and quartiles" if median else "mean ± standard error"


def _told(result: Result) -> list[str]:
    horizons = horizon_notes(result.horizons, len(result.labels), result.settings.rounds)
    return [f"{result.settings.feedback} feedback", *horizons]


def _shared_model(results: Sequence[Result]) -> list[str]:
    return shared([model_captions(result.settings, result.model) for result in results])


def _row_title(scope: str, name: str, results: Sequence[Result]) -> str:
    if scope != "agent":
        return f"arm {name}" if scope == "arm" else ""
    stable, title = results[0].stable_match, f"agent {name}"
    if any(name in deviators(result.labels) for result in results):
        title += " (deviates)"
    if stable:
        title += ", no stable arm" if stable[name] is None else f", stable arm {stable[name]}"
    return title
