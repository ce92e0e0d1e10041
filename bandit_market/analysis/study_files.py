"""A study's result as files, and back. docs/results.md gives the formats."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bandit_market.analysis.statistics import difference
from bandit_market.analysis.study_result import Comparison, StudyResult
from bandit_market.analysis.view import LENGTHS, PARAMETER, PlayedCell, cells_of
from market_server.results.folder import SUMMARY, TABLES, replacing
from market_server.results.result import Result, warn_of_failed_replays
from market_server.results.storage import (
    FORMAT,
    as_csv,
    entry_of,
    load_lightly,
    measures_of,
    read_summary,
    summary_of,
)
from protocol.errors import InputError

RESULTS = "results.csv"
FINALS = {"agent": RESULTS, "trial": "totals-results.csv", "arm": "arms-results.csv"}
_FIRST_COLUMNS = [
    f"{key}_{part}" for key in ("regret", "collision_regret") for part in ("mean", "q25", "q75")
]

Lines = Iterable[bytes]  # of one cell: CSV with no line ends


def comparison_summary(results: Mapping[str, Result]) -> dict[str, Any]:
    """What `compare --json` prints."""
    (baseline, first), *others = results.items()
    differences = {
        policy: {
            key: found._asdict()
            for key in measures_of(result, "trial")
            if (found := difference(result, first, key))
        }
        for policy, result in others
    }
    return {
        "format": FORMAT,
        "policies": {policy: summary_of(result) for policy, result in results.items()},
        "baseline": baseline,
        "differences": differences,
    }


def study_json(study: StudyResult, **more: Any) -> Iterator[str]:
    """What `study --json` prints, in pieces. A study of one market is a comparison too."""
    # A market's summary is made only when its turn comes.
    markets = {name: partial(comparison_summary, cells) for name, cells in study.results.items()}
    only = next(iter(markets.values()))() if len(markets) == 1 else {}
    summary = {"format": FORMAT, **only, "markets": markets, **more}
    yield from json.JSONEncoder(indent=2, default=lambda make: make()).iterencode(summary)
    yield "\n"


def save_study(study: StudyResult, folder: Path, places: Mapping[tuple[str, str], Path]) -> None:
    """`places` says where each cell has been saved, by market and policy."""
    _save_tables(cells_of(study.results, study.parameters), folder, places)
    cells = [
        {"market": market, "policy": policy, "folder": place.relative_to(folder).as_posix()}
        for (market, policy), place in places.items()
    ]
    with replacing(folder / SUMMARY) as file:
        file.writelines(
            map(str.encode, study_json(study, parameters=study.parameters, cells=cells))
        )


def holds_study(folder: Path) -> bool:
    try:
        return "cells" in read_summary(folder, any_format=True)
    except InputError:
        return False


def load_study(folder: str | Path) -> StudyResult:
    """Open a saved comparison or study. It never runs the user's code.

    Args:
        folder: The folder that `study`, `compare`, `benchmark` or `reproduce` was given as `out`.

    Returns:
        The results by market and policy. If one failed its replay, a warning is logged.

    Raises:
        InputError: The folder holds no finished study, a file was cut off or changed, or the
            format is newer than this version.
    """
    folder = Path(folder)
    if "cells" not in (summary := read_summary(folder)):
        raise InputError(f"{folder} holds one run, not a study or a comparison: use load_result")
    entry = partial(entry_of, folder / SUMMARY)
    results: dict[str, dict[str, Result]] = {}
    for cell in entry(summary, "cells", list):
        market, policy = entry(cell, "market", str), entry(cell, "policy", str)
        result = load_lightly(folder / entry(cell, "folder", str))
        saved = summary
        for key in "markets", market, "policies", policy:
            saved = entry(saved, key, dict)
        if result.digest != saved.get("digest"):
            raise InputError(f"{folder} is partly overwritten: run its study to the end")
        results.setdefault(market, Comparison())[policy] = result
    parameters = entry(summary, "parameters", dict)
    warn_of_failed_replays(result for each in results.values() for result in each.values())
    return StudyResult(results, {policy: entry(parameters, policy, dict) for policy in parameters})


def cell_folder(folder: Path, market: str, policy: str) -> Path:
    """Of a study that has been loaded."""
    places = {(c["market"], c["policy"]): c["folder"] for c in read_summary(folder)["cells"]}
    return Path(folder, places[market, policy])


def _save_tables(
    cells: Sequence[PlayedCell], folder: Path, places: Mapping[tuple[str, str], Path]
) -> None:
    """Only one cell's rows are in memory at a time."""
    for scope, final in FINALS.items():
        having = [cell for cell in cells if measures_of(cell.result, scope)]
        if not having:
            for name in final, *TABLES[scope]:
                (folder / name).unlink(missing_ok=True)  # of an earlier state of the study
            continue
        columns = _all_columns(next(_finals(cell.result, scope)) for cell in having)
        lines = (_lines(_finals(cell.result, scope), columns) for cell in having)
        _stack(folder / final, columns, having, lines)
        for name in TABLES[scope]:
            files = [places[cell.market, cell.policy] / name for cell in having]
            columns = _all_columns(map(_columns_in, files))
            _stack(folder / name, columns, having, (_copied(file, columns) for file in files))


def _stack(
    path: Path, columns: list[str], cells: Sequence[PlayedCell], lines: Iterable[Lines]
) -> None:
    """The label and the facts come last, so that the columns of format 1 keep their places."""
    front = ["market", "policy", "feedback", *(PARAMETER + name for name in cells[0].parameters)]
    facts = [key for key in cells[0].facts if key not in LENGTHS]
    with replacing(path) as file:
        file.write(as_csv([[*front, *columns, "label", *facts]]))
        for cell, own in zip(cells, lines, strict=True):
            which = cell.market, cell.policy, cell.result.settings.feedback
            before = as_csv([[*which, *cell.parameters.values()]]).removesuffix(b"\r\n")
            after = as_csv([[cell.name, *(cell.facts[key] for key in facts)]])
            file.write(b"".join(b"%b,%b,%b" % (before, line, after) for line in own))


def _all_columns(headers: Iterable[Iterable[str]]) -> list[str]:
    distinct = sorted(dict.fromkeys(map(tuple, headers)), key=len, reverse=True)
    return list({column: None for header in distinct for column in header})


def _lines(rows: Iterable[Mapping[str, Any]], columns: list[str]) -> Lines:
    return as_csv([row.get(column) for column in columns] for row in rows).splitlines()


def _columns_in(path: Path) -> list[str]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return next(csv.reader(file))


def _copied(path: Path, columns: list[str]) -> Lines:
    """From the cell's own table: turning its numbers into text again would take far longer."""
    if _columns_in(path) == columns:
        return filter(None, path.read_bytes().splitlines()[1:])
    text = io.StringIO()
    with path.open(encoding="utf-8-sig", newline="") as file:
        csv.DictWriter(text, columns).writerows(csv.DictReader(file))
    return text.getvalue().encode().splitlines()


def _finals(result: Result, scope: str) -> Iterator[dict[str, Any]]:
    """A row for each agent or arm, or the one of the whole trial."""
    keys, settings = list(measures_of(result, scope)), result.settings
    finals = [result.measures[key].final for key in keys]
    run = {"settled": result.settled, "rounds": settings.rounds, "trials": settings.trials}
    for name, *spreads in zip(result.rows(keys[0]), *finals, strict=True):
        row: dict[str, Any] = {} if scope == "trial" else {scope: name}
        if scope == "agent":
            row["stable_arm"] = result.stable_match.get(name)
        values = {
            f"{key}_{part}": value
            for key, spread in zip(keys, spreads, strict=True)
            for part, value in spread.as_dict().items()
        }
        row |= {column: values[column] for column in _FIRST_COLUMNS if column in values}
        yield row | run | {"seed": settings.seed, "digest": result.digest} | values
