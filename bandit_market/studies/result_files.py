"""A study's result as files, and back. docs/results.md gives the formats."""

import json
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from bandit_market.studies.result import Comparison, StudyResult
from bandit_market.studies.tables.facts import described
from bandit_market.studies.tables.paired import difference
from bandit_market.studies.tables.stacked import save_tables
from market_server.results.csv_tables import keys_of
from market_server.results.folder import SUMMARY, replacing
from market_server.results.result import Result
from market_server.results.result_files import load_lightly, summary_of
from protocol.errors import InputError

FORMAT = 2


def comparison_summary(results: Mapping[str, Result]) -> dict[str, Any]:
    """What `compare --json` prints."""
    (baseline, first), *others = results.items()
    differences = {
        policy: {
            key: found._asdict()
            for key in keys_of(result, "trial")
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
