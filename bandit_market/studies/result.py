"""What a study measured."""

from dataclasses import dataclass
from typing import Any

from market_server.results.result import Result


@dataclass(frozen=True)
class StudyResult:
    results: dict[str, dict[str, Result]]  # by market, then by policy
    parameters: dict[str, dict[str, Any]]  # by policy, defaults included


def worst(result: Result, measure: str = "regret") -> float:
    """The highest of the agents' mean regrets after the last round."""
    return float(result.measures[measure].curves[:, -1, 0].max())
