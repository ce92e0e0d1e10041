"""Played cells as a table: a row for each cell, or for each policy over all its markets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bandit_market.analysis.statistics import (
    DOMINATED,
    HIGHER_IS_BETTER,
    SHARED_NOISE,
    Difference,
    difference,
    distinct,
    hides_shared_noise,
    over_markets,
    why_unpaired,
    with_agents_apart,
)
from bandit_market.analysis.view import (
    COMPARED,
    OF_THE_GENERATOR,
    PlayedCell,
    as_text,
    by_market,
    check_agents_in,
    differing,
    grouped,
    listed,
    without_setting,
)
from market_server.markets.names import counted
from market_server.results.labels import (
    horizon_notes,
    market_label,
    market_labels,
    model_captions,
    shared,
    with_deviators,
)
from market_server.results.result import (
    MEANS_OF_TRIALS,
    OF_AGENT,
    REPLAY_FAILED,
    SETTLED,
    Result,
    brief_measures,
    leading_measure,
    length_of,
    measures_in,
    model_of,
    name_of,
    notes_on,
    number_of,
    size_of,
    with_error,
)
from market_server.tables import Table
from protocol.errors import InputError

Columns = dict[str, list[str]]

_MOST_NAMED = 4  # worst trials in a note


def study_table(cells: Sequence[PlayedCell], measures: Sequence[str] = ()) -> Table:
    """What differs among the cells has a column, and what they share is in the title."""
    if not cells:
        return Table(headings=["policy"], rows=[])
    played = [cell.result for cell in cells]
    keys = measures or brief_measures(played)
    if not measures and all(cell.is_old for cell in cells):
        keys = [*keys, "collision_regret", SETTLED]
    numbers = {_heading(key, played): [number_of(each, key) for each in played] for key in keys}
    notes = notes_on(keys, played)
    if len(by_market(cells)) == 1:
        differences, explanations = _differences(cells, keys[0])
        first, *others = numbers.items()
        numbers = dict([first, *differences.items(), *others])
        notes += explanations
        shares = [f"{c.name} {share}" for c in cells if (share := number_of(c.result, SETTLED))]
        if shares and not measures and SETTLED not in keys:  # a column would not fit in 80
            notes.append(f"Settled on stable arms in the last tenth: {', '.join(shares)}.")
    names = _markets(cells) | _policies([[cell] for cell in cells])
    return _table(cells, cells, names, numbers, notes + _warnings(cells) + _worst_trials(cells))


def table_over_markets(cells: Sequence[PlayedCell], measures: Sequence[str] = ()) -> Table:
    """A row for each policy. A number is blank unless all of the policy's markets have it."""
    groups = list(grouped(cells, lambda cell: cell.policy).values())
    runs = [distinct(cell.result for cell in group) for group in groups]
    played = [cell.result for cell in cells]
    keys = measures or brief_measures(played)
    numbers = {_heading(key, played): [_mean_over(each, key) for each in runs] for key in keys}
    counts = sorted({len(each) for each in runs})
    markets = counted(counts[-1], "distinct market")
    if len(counts) > 1:
        markets = f"{counts[0]} to {markets}"
    notes = [
        f"Numbers are means over {markets}; ± is one standard error, which counts how both"
        " markets and trials vary."
    ]
    if mixed := [key for group in groups for key in differing(group)]:
        notes.append(f"The markets differ in {listed(mixed)}: choose some with --where.")
    if any(map(hides_shared_noise, runs)):
        notes.append(f"Note: {SHARED_NOISE}")
    if not all(all(column) for column in numbers.values()):
        notes.append("A number is blank where some of the markets lack the measure.")
    notes += [note for note in notes_on(keys, played) if note != MEANS_OF_TRIALS]
    notes += _warnings(cells)
    return _table(cells, [group[0] for group in groups], _policies(groups), numbers, notes)


def for_agents(
    cells: Sequence[PlayedCell], keys: Sequence[str], agents: Sequence[str]
) -> tuple[list[PlayedCell], list[str]]:
    """The cells and keys for a table with a column for each agent, not one for the highest mean."""
    played = [cell.result for cell in cells]
    check_agents_in(cells, agents)
    held = measures_in(played)
    keys = keys or [leading_measure(played)]
    shown: list[str] = []
    columns: dict[str, tuple[str, str]] = {}
    for key in keys:
        if key in held and held[key].scope == "agent":
            own = {f"{key}{OF_AGENT}{agent}": (key, agent) for agent in agents}
            columns |= own
            shown += own
        else:
            shown.append(key)
    if not columns:
        raise InputError(
            f"{keys[0]} is not measured for each agent: leave out --agent", options=["agent"]
        )
    return [replace(cell, result=with_agents_apart(cell.result, columns)) for cell in cells], shown


def _mean_over(results: Sequence[Result], key: str) -> str:
    if key == SETTLED:
        shares = [result.settled for result in results if result.settled is not None]
        return f"{np.mean(shares):.1%}" if len(shares) == len(results) else ""
    if not all(key in result.measures for result in results):
        return ""
    trials = [result.measures[key].highest_row[None] for result in results]
    [mean], _, [high] = over_markets(results, [each.mean(axis=-1) for each in trials], trials)
    return with_error(mean, high - mean)


def _table(
    cells: Sequence[PlayedCell],
    rows: Sequence[PlayedCell],
    names: Columns,
    numbers: Columns,
    notes: list[str],
) -> Table:
    played, markets = [cell.result for cell in cells], list(by_market(cells))
    which = market_label(markets[0]) if len(markets) == 1 else counted(len(markets), "market")
    title = ", ".join(shared([[size_of(result), length_of(result)] for result in played]))
    if which != COMPARED:
        title = f"{which}: {title}" if title else which
    model = ", ".join(shared([model_of(result) for result in played]))
    columns = names | {"feedback": [cell.result.settings.feedback for cell in rows]} | numbers
    captions = shared([model_captions(result.settings, result.model) for result in played])
    conditions = [", ".join(captions)] if captions else []
    if DOMINATED in notes:  # or a reader of the paper would take * for significance
        conditions.append(DOMINATED)
    return Table(
        headings=list(columns),
        rows=list(zip(*columns.values(), strict=True)),
        numeric=list(numbers),
        title=list(filter(None, [title, model])),
        notes=notes,
        naming=len(names),
        conditions=conditions,
    )


def _heading(key: str, played: Sequence[Result]) -> str:
    """In two lines, if it has several words."""
    name = name_of(key, measures_in(played))
    if OF_AGENT in key:
        return name.replace(OF_AGENT, " of\nagent ", 1)
    if name.startswith("highest mean "):
        return name.replace("highest mean ", "highest mean\n")
    return "\n".join(name.rsplit(" ", 1))


def _markets(cells: Sequence[PlayedCell]) -> Columns:
    """The options that were swept, and the markets' names unless the options say it all."""
    # A file has none of the generator's options, and that alone is worth no column.
    drawn = [cell for cell in cells if cell.result.market.recipe]
    swept = {}
    for key in cells[0].facts:
        among = drawn if key in OF_THE_GENERATOR else cells
        if len({_word(cell.facts[key]) for cell in among}) > 1:
            swept[key.replace("_", "\n")] = [_word(cell.facts[key]) for cell in cells]
    names = market_labels(cell.market for cell in cells)
    settings = set(zip(*swept.values(), strict=True))
    if len(names) == 1 or (len(drawn) == len(cells) and len(settings) == len(names)):
        return swept
    return {"market": [names[cell.market] for cell in cells], **swept}


def _policies(rows: Sequence[Sequence[PlayedCell]]) -> Columns:
    """The names, and each parameter that was swept for some policy, which they then leave out."""
    cells = [row[0] for row in rows]
    values: dict[tuple[str, str], set[str]] = {}
    for cell in cells:
        family = next(iter(cell.result.policies.values()))
        for name in cell.parameters:
            family = without_setting(family, name)
        for name, value in cell.parameters.items():
            if value is not None:
                values.setdefault((family, name), set()).add(_word(value))
    swept = list({name: None for (_, name), words in values.items() if len(words) > 1})

    columns = {"policy": [_marked_name(row, swept) for row in rows]}
    taken = {"market", "policy", "feedback", SETTLED, *cells[0].facts, *cells[0].result.measures}
    for name in swept:
        words = [_word(cell.parameters[name]) for cell in cells]
        labels = market_labels(words)  # a value may name a file too
        columns[f"policy's\n{name}" if name in taken else name] = [labels[word] for word in words]
    return columns


def _marked_name(row: Sequence[PlayedCell], swept: Sequence[str]) -> str:
    name, result = row[0].name, row[0].result
    for parameter in swept:
        name = without_setting(name, parameter)
    name = with_deviators(name, result.labels)
    marks = horizon_notes(result.horizons, len(result.labels), result.settings.rounds)
    if any(cell.result.replayed is False for cell in row):
        marks.append(REPLAY_FAILED)
    return f"{name} ({', '.join(marks)})" if marks else name


def _differences(cells: Sequence[PlayedCell], key: str) -> tuple[Columns, list[str]]:
    """Each policy against the first, and the notes that explain it."""
    first, *others = cells
    found = [difference(cell.result, first.result, key) for cell in others]
    notes = [
        f"No paired difference is given for {cell.name}: it has {reason} than {first.name}."
        for cell in others
        if (reason := why_unpaired(cell.result, first.result))
    ]
    if not any(found):
        return {}, notes
    what = name_of(key, first.result.measures)
    notes.insert(0, f"The difference is in {what}, from {first.name}, paired by trial.")
    texts = ["", *(_in_words(each) if each else "" for each in found)]
    if first.result.trials_played == 1:
        return {"difference": texts}, notes
    heading = "trials\nwon"
    if first.result.measures[key].featured:  # only the user knows which way is better
        heading = "trials\nlower"
    else:
        better = "higher" if key in HIGHER_IS_BETTER else "lower"
        notes.insert(1, f"A policy wins a trial in which its value is {better} than that one's.")
    if any(each and each.dominated for each in found):
        notes.append(DOMINATED)
    won = ["", *(f"{each.won:.0%}" if each else "" for each in found)]
    return {"difference\n(95% interval)": texts, heading: won}, notes


def _in_words(found: Difference) -> str:
    if found.low is None or found.high is None:
        return f"{found.mean:+z,.1f}"
    form = "z,.1f" if min(abs(found.low), abs(found.high)) < 100 else ",.0f"
    if 0 < max(abs(found.low), abs(found.high)) < 1:
        form = "z.2g"
    text = f"{found.mean:+{form}} ({found.low:{form}} to {found.high:{form}})"
    return f"{text}*" if found.dominated else text


def _warnings(cells: Sequence[PlayedCell]) -> list[str]:
    """Each once, with its markets unless it holds in all."""
    markets: dict[str, dict[str, None]] = {}
    for cell in cells:
        for warning in cell.result.warnings:
            markets.setdefault(warning, {})[cell.market] = None
    notes = []
    for warning, names in markets.items():
        everywhere = len(names) == len(by_market(cells))
        where = "" if everywhere else f" on {listed(map(market_label, names))}"
        notes.append(f"Note{where}: {warning}")
    return notes


def _worst_trials(cells: Sequence[PlayedCell]) -> list[str]:
    uneven = [cell for cell in cells if cell.result.worst_trial]
    if not uneven:
        return []
    worst = []
    for cell in uneven[:_MOST_NAMED]:
        where = f" on {market_label(cell.market)}" if len(by_market(cells)) > 1 else ""
        worst.append(f"trial {cell.result.worst_trial} for {cell.name}{where}")
    if len(uneven) > _MOST_NAMED:
        worst.append(f"and {len(uneven) - _MOST_NAMED} more, as worst_trial in --json")
    trial = uneven[0].result.worst_trial
    return [
        f"Trials differ widely. The worst is {'; '.join(worst)}.",
        f"To play one alone, add --only-trial {trial} (in Python, only_trial={trial}) and leave out"
        " --out.",
    ]


def _word(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else as_text(value)
