"""A study's result as files, and back. docs/studies.md gives the formats."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bandit_market.studies.result import StudyResult
from market_server.results.csv_tables import as_csv, curve_table, trial_table
from market_server.results.folder import CURVES, SUMMARY, TRIALS, write_atomically
from market_server.results.measure import Spread
from market_server.results.result import Result
from market_server.results.result_files import load_result, summary_of
from protocol.errors import InputError

FORMAT = 1
RESULTS = "results.csv"

Table = tuple[list[str], list[list[Any]]]


def comparison_summary(results: Mapping[str, Result]) -> dict[str, Any]:
    """What `compare --json` prints."""
    policies = {policy: summary_of(result) for policy, result in results.items()}
    return {"format": FORMAT, "policies": policies}


def study_summary(study: StudyResult) -> dict[str, Any]:
    """What `study --json` prints. A study of one market is a comparison too."""
    markets = {name: comparison_summary(results) for name, results in study.results.items()}
    only = next(iter(markets.values())) if len(markets) == 1 else {}
    return {"format": FORMAT, **only, "markets": markets}


def save_study(study: StudyResult, folder: Path, places: Mapping[tuple[str, str], Path]) -> None:
    """`places` says where each cell is kept, by market and policy."""
    for name, table in ((RESULTS, _final_table), (CURVES, curve_table), (TRIALS, trial_table)):
        header, rows = _stacked(study, table)
        write_atomically(folder / name, as_csv([header, *rows]))
    cells = [
        {"market": market, "policy": policy, "folder": place.relative_to(folder).as_posix()}
        for (market, policy), place in places.items()
    ]
    summary = study_summary(study) | {"parameters": study.parameters, "cells": cells}
    write_atomically(folder / SUMMARY, json.dumps(summary, indent=2, ensure_ascii=False).encode())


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
        if summary["format"] != FORMAT:
            raise InputError(f"{folder} is in format {summary['format']}: upgrade bandit-market")
        for cell in summary["cells"]:
            market, policy = cell["market"], cell["policy"]
            result = load_result(folder / cell["folder"])
            if result.digest != summary["markets"][market]["policies"][policy]["digest"]:
                raise InputError(f"{folder} is partly overwritten: run its study to the end")
            results.setdefault(market, {})[policy] = result
        return StudyResult(results, summary["parameters"])
    except (LookupError, TypeError) as error:
        raise InputError(f"{folder / SUMMARY} is damaged: {error!r:.200}") from None


def _stacked(study: StudyResult, table: Callable[[Result], Table]) -> Table:
    """One table of all cells, with columns in front that say which cell a row is from."""
    keys = list(dict.fromkeys(key for values in study.parameters.values() for key in values))
    columns: list[str] = []
    rows = []
    for market, results in study.results.items():
        for policy, result in results.items():
            values = [study.parameters[policy].get(key) for key in keys]
            columns, own = table(result)
            rows += [[market, policy, result.settings.feedback, *values, *row] for row in own]
    return ["market", "policy", "feedback", *(f"param_{key}" for key in keys), *columns], rows


def _final_table(result: Result) -> Table:
    measures = [
        f"{measure}_{part}" for measure in ("regret", "collision_regret") for part in Spread._fields
    ]
    regret, collisions, settings = result.regret, result.collision_regret, result.settings
    run = [result.settled, settings.rounds, settings.trials, settings.seed, result.digest]
    return ["agent", "stable_arm", *measures, "settled", "rounds", "trials", "seed", "digest"], [
        [agent, arm, *regret[agent], *collisions[agent], *run]
        for agent, arm in result.stable_match.items()
    ]
