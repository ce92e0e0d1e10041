"""A comparison or a study as one table, with a row for each cell."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from bandit_market.analysis.facts import (
    OF_THE_GENERATOR,
    Described,
    Parameters,
    Results,
    described,
)
from bandit_market.analysis.statistics import difference
from market_server.results.labels import horizon_notes, market_label, market_labels, shared
from market_server.results.result import (
    SETTLED,
    Result,
    brief_measures,
    conditions_of,
    length_of,
    measures_in,
    model_of,
    name_of,
    notes_on,
    number_of,
    size_of,
)
from market_server.tables import Table

COMPARED = "market"  # what a comparison calls its one market

Columns = dict[str, list[str]]

_SETTINGS = re.compile(r":[^:=]*=.*")


def comparison_table(results: Mapping[str, Result], measures: Sequence[str] = ()) -> Table:
    return study_table({COMPARED: results}, {}, measures)


def study_table(results: Results, parameters: Parameters, measures: Sequence[str] = ()) -> Table:
    """What differs among the cells has a column, and what they share is in the title."""
    cells = list(described(results, parameters))
    if not cells:
        return Table(["policy"], [])
    played = [cell.result for cell in cells]
    keys = measures or brief_measures(played)
    names = _markets(cells) | _policies(cells)
    levels = {"feedback": [result.settings.feedback for result in played]}
    figures = {
        name_of(key, measures_in(played)).replace(" ", "\n"): [
            number_of(result, key) for result in played
        ]
        for key in keys
    }
    notes = notes_on(keys, played)
    if len(results) == 1 and len(cells) > 1 and any(differences := _differences(played, keys[0])):
        first, *others = figures.items()
        heading = "difference" + "\n(95% interval)" * (played[0].trials_played > 1)
        figures = dict([first, (heading, differences), *others])
        what = name_of(keys[0], measures_in(played)).replace("\n", " ")
        notes.append(f"The difference is in {what}, from {cells[0].label}, paired by trial.")
    if len(results) == 1 and not measures and SETTLED not in keys:
        notes += _settled(cells)
    columns: dict[str, Sequence[str]] = {**names, **levels, **figures}
    return Table(
        list(columns),
        list(zip(*columns.values(), strict=True)),
        list(figures),
        _title(list(results), played),
        notes=notes,
        naming=len(names),
        conditions=shared([conditions_of(each) for each in played]),
    )


def _settled(cells: Sequence[Described]) -> list[str]:
    """As a note, since one more column would not fit in a terminal of 80."""
    shares = [f"{c.label} {share}" for c in cells if (share := number_of(c.result, SETTLED))]
    return [f"Settled on stable arms in the last tenth: {', '.join(shares)}."] * bool(shares)


def _title(markets: Sequence[str], played: Sequence[Result]) -> list[str]:
    def shared(parts: list[list[str]]) -> str:
        return ", ".join(part for part in parts[0] if all(part in each for each in parts))

    name = market_label(markets[0]) if len(markets) == 1 else f"{len(markets):,} markets"
    sizes = shared([[size_of(result), length_of(result)] for result in played])
    first = ": ".join(filter(None, [name * (name != COMPARED), sizes]))
    return list(filter(None, [first, shared(list(map(model_of, played)))]))


def _markets(cells: Sequence[Described]) -> Columns:
    """The options that were swept, and the markets' names unless the options say it all."""
    facts = [
        cell.facts | {"rounds": cell.result.settings.rounds, "trials": cell.result.settings.trials}
        for cell in cells
    ]
    # A file has none of the generator's options, and that alone is worth no column.
    drawn = [each for each, cell in zip(facts, cells, strict=True) if cell.result.market.recipe]
    swept = {
        key.replace("_", "\n"): [_word(each[key]) for each in facts]
        for key in facts[0]
        if len({_word(each[key]) for each in (drawn if key in OF_THE_GENERATOR else facts)}) > 1
    }
    names = market_labels(cell.market for cell in cells)
    generated = len(drawn) == len(cells)
    if len(names) == 1 or (generated and len(set(zip(*swept.values(), strict=True))) == len(names)):
        return swept
    return {"market": [names[cell.market] for cell in cells], **swept}


def _policies(cells: Sequence[Described]) -> Columns:
    """The labels, and each parameter that was swept for some policy, which they then leave out."""
    values: dict[tuple[str, str], set[str]] = {}
    for cell in cells:
        policy = _SETTINGS.sub("", next(iter(cell.result.policies.values())))
        for name, value in cell.parameters.items():
            if value is not None:
                values.setdefault((policy, name), set()).add(_word(value))
    swept = {name: None for (_, name), words in values.items() if len(words) > 1}

    def label(cell: Described) -> str:
        text = cell.label
        for name in swept:
            text = re.sub(rf"(?<=[:,]){re.escape(name)}=[^, ]*,?", "", text)
        text = text if text == cell.label else re.sub(r"[:,](?= |$)", "", text)
        return text + "".join(
            f" ({note})"
            for note in horizon_notes(
                cell.result.horizons, len(cell.result.labels), cell.result.settings.rounds
            )
        )

    def column(name: str) -> list[str]:
        words = [_word(cell.parameters[name]) for cell in cells]
        return list(map(market_labels(words).__getitem__, words))  # a value may name a file too

    taken = {"market", "policy", "feedback", "rounds", "trials", SETTLED, *cells[0].facts}
    return {"policy": list(map(label, cells))} | {
        "policy's\n" * (name in taken) + name: column(name) for name in swept
    }


def _differences(played: Sequence[Result], key: str) -> list[str]:
    texts = [""]
    for result in played[1:]:
        mean, low, high = difference(result, played[0], key) or (None, None, None)
        form = "z,.1f" if min(abs(low or 0), abs(high or 0)) < 100 else ",.0f"
        interval = "" if low is None else f" ({low:{form}} to {high:{form}})"
        texts.append("" if mean is None else f"{mean:+{form}}{interval}")
    return texts


def _word(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
