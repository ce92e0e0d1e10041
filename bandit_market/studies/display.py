"""A study in the terminal."""

import json
from collections.abc import Mapping

from bandit_market.studies.result import StudyResult, worst
from bandit_market.studies.result_files import comparison_summary, study_summary
from market_server.cli.terminal import print_table
from market_server.results.captions import size_label
from market_server.results.labels import policy_label
from market_server.results.result import Result

_KEY = "Worst and mean are over the agents, each averaged over the trials."


def show_study(study: StudyResult, as_json: bool) -> None:
    if as_json:
        print(json.dumps(study_summary(study), indent=2))
        return
    for market, results in study.results.items():
        _print_policies(results, f"{market}: ")
    print(_KEY)


def show_comparison(results: Mapping[str, Result], as_json: bool) -> None:
    if as_json:
        print(json.dumps(comparison_summary(results), indent=2))
        return
    _print_policies(results)
    print(_KEY)


def _print_policies(results: Mapping[str, Result], prefix: str = "") -> None:
    numeric = "worst\nregret", "mean\nregret", "worst\ncollision\nregret", "settled"
    print(prefix + size_label(next(iter(results.values()))))
    print_table(("policy", "feedback", *numeric), map(_row, results, results.values()), numeric)


def _row(policy: str, result: Result) -> tuple[str, ...]:
    mean = result.measures["regret"].by_trial.mean()
    regrets = (worst(result), mean, worst(result, "collision_regret"))
    return (
        policy_label(policy),
        result.settings.feedback,
        *(f"{regret:z,.1f}" for regret in regrets),
        f"{result.settled:.1%}",
    )
