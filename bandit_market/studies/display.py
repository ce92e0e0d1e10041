"""A study in the terminal. Rich is slow to load, so only what needs it imports it."""

import json
from collections.abc import Iterable, Mapping, Sequence

from bandit_market.studies.result import StudyResult, worst
from bandit_market.studies.result_files import comparison_summary, study_summary
from market_server.captions import policy_label, size_label
from market_server.result import Result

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


def print_table(
    title: str, words: Sequence[str], numbers: Sequence[str], rows: Iterable[Sequence[str]]
) -> None:
    """`words` head the columns on the left, and `numbers` those on the right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in words:
        table.add_column(heading, overflow="fold")
    for heading in numbers:
        table.add_column(heading, justify="right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(title)
    console.print(table)


def _print_policies(results: Mapping[str, Result], prefix: str = "") -> None:
    print_table(
        prefix + size_label(next(iter(results.values()))),
        ("policy", "feedback"),
        ("worst\nregret", "mean\nregret", "worst\ncollision\nregret", "settled"),
        (_row(policy, result) for policy, result in results.items()),
    )


def _row(policy: str, result: Result) -> tuple[str, ...]:
    mean = result.measures["regret"].by_trial.mean()
    regrets = (worst(result), mean, worst(result, "collision_regret"))
    return (
        policy_label(policy),
        result.settings.feedback,
        *(f"{regret:z,.1f}" for regret in regrets),
        f"{result.settled:.1%}",
    )
