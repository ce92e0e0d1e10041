"""A study's CSV tables: its cells' rows, one cell after another. docs/results.md lists them."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bandit_market.studies.tables.facts import Described
from market_server.results.csv_tables import as_csv, keys_of
from market_server.results.folder import TABLES, replacing
from market_server.results.result import Result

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
        having = [cell for cell in cells if keys_of(cell.result, scope)]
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
    keys, settings = keys_of(result, scope), result.settings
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
