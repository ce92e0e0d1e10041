"""A study's result as files, and back. docs/results.md gives the formats."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bandit_market.analysis.facts import Described, described
from bandit_market.analysis.statistics import difference
from bandit_market.analysis.study_result import Comparison, StudyResult
from market_server.results.folder import SUMMARY, TABLES, replacing
from market_server.results.result import Result
from market_server.results.storage import as_csv, load_lightly, measures_of, summary_of
from protocol.errors import InputError

FORMAT = 3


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
    save_tables(list(described(study.results, study.parameters)), folder, places)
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
        return "cells" in json.loads((folder / SUMMARY).read_bytes())
    except (OSError, ValueError, TypeError, RecursionError):
        return False


def load_study(folder: str | Path) -> StudyResult:
    """The result that `study`, `compare` or `reproduce` saved in a folder."""
    folder = Path(folder)
    if not holds_study(folder):
        raise InputError(f"{folder} holds no finished study or comparison")
    summary = json.loads((folder / SUMMARY).read_bytes())
    results: dict[str, dict[str, Result]] = {}
    try:
        if summary["format"] not in range(1, FORMAT + 1):
            raise InputError(f"{folder} is in format {summary['format']}: upgrade bandit-market")
        for cell in summary["cells"]:
            market, policy = cell["market"], cell["policy"]
            result = load_lightly(folder / cell["folder"])
            if result.digest != summary["markets"][market]["policies"][policy]["digest"]:
                raise InputError(f"{folder} is partly overwritten: run its study to the end")
            results.setdefault(market, Comparison())[policy] = result
        return StudyResult(results, summary["parameters"])
    except (LookupError, TypeError) as error:
        raise InputError(f"{folder / SUMMARY} is damaged: {error!r:.200}") from None


RESULTS = "results.csv"
FINALS = {"agent": RESULTS, "trial": "totals-results.csv", "arm": "arms-results.csv"}
_FIRST_COLUMNS = [
    f"{key}_{part}" for key in ("regret", "collision_regret") for part in ("mean", "q25", "q75")
]

Lines = Iterable[bytes]  # of one cell: CSV with no line ends


def save_tables(
    cells: Sequence[Described], folder: Path, places: Mapping[tuple[str, str], Path]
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
    path: Path, columns: list[str], cells: Sequence[Described], lines: Iterable[Lines]
) -> None:
    """The label and the facts come last, so that the columns of format 1 keep their places."""
    front = ["market", "policy", "feedback", *(f"param_{name}" for name in cells[0].parameters)]
    with replacing(path) as file:
        file.write(as_csv([[*front, *columns, "label", *cells[0].facts]]))
        for cell, own in zip(cells, lines, strict=True):
            which = cell.market, cell.policy, cell.result.settings.feedback
            before = as_csv([[*which, *cell.parameters.values()]]).removesuffix(b"\r\n")
            after = as_csv([[cell.label, *cell.facts.values()]])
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
