"""A study in the terminal."""

import json
import sys
from collections.abc import Mapping

from bandit_market.studies.result import StudyResult
from bandit_market.studies.result_files import comparison_summary, study_json
from bandit_market.studies.tables.study_table import comparison_table, study_table
from market_server.cli.terminal import show
from market_server.results.result import Result


def show_study(study: StudyResult, as_json: bool) -> None:
    if as_json:
        sys.stdout.writelines(study_json(study))
    else:
        show(study_table(study.results, study.parameters))


def show_comparison(results: Mapping[str, Result], as_json: bool) -> None:
    if as_json:
        print(json.dumps(comparison_summary(results), indent=2))
    else:
        show(comparison_table(results))
