"""What a study measured."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bandit_market.analysis.facts import described, facts_of, labels_of
from bandit_market.analysis.tables import comparison_table, study_table
from market_server.results.frames import Kind
from market_server.results.labels import market_labels
from market_server.results.result import Result, frame_of
from market_server.tables import Shown, Table

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["Comparison", "StudyResult", "facts_of", "worst"]


@dataclass(frozen=True, repr=False)
class StudyResult(Shown):
    results: dict[str, dict[str, Result]]  # by market, then by policy
    parameters: dict[str, dict[str, Any]]  # by policy, defaults included

    def to_frame(self, kind: Kind = "final", *names: str) -> "DataFrame":
        """As a result's, with columns for the market, its options and the policy's parameters."""
        markets = market_labels(self.results)
        cells = [
            (
                {"market": markets[cell.market], "policy": cell.label, **cell.facts}
                | {f"param_{name}": value for name, value in cell.parameters.items()},
                cell.result,
            )
            for cell in described(self.results, self.parameters)
        ]
        return frame_of(cells, kind, names)

    def _table(self) -> Table:
        return study_table(self.results, self.parameters)


class Comparison(Shown, dict[str, Result]):
    """Each policy's result on the same sample paths, by its label or else its text."""

    def to_frame(self, kind: Kind = "final", *names: str) -> "DataFrame":
        """The results' tables, one below the other."""
        cells = [({"policy": label}, self[policy]) for policy, label in labels_of(self).items()]
        return frame_of(cells, kind, names)

    def _table(self) -> Table:
        return comparison_table(self)


def worst(result: Result, measure: str = "regret") -> float:
    """The highest of the agents' mean regrets after the last round."""
    return float(result.measures[measure].curves[:, -1, 0].max())
