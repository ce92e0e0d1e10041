"""What a comparison or a study measured."""

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bandit_market.analysis.statistics import SHARED_NOISE, hides_shared_noise
from bandit_market.analysis.tables import study_table
from bandit_market.analysis.view import COMPARED, LENGTHS, PARAMETER, cells_of
from market_server.results.frames import Kind
from market_server.results.labels import market_labels
from market_server.results.result import Result, frame_of
from market_server.tables import Shown, Table

if TYPE_CHECKING:
    from pandas import DataFrame

log = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class StudyResult(Shown):
    """Each policy's result on each market. It shows as a table.

    Attributes:
        results: The results, by market and then by policy.
        parameters: Each policy's parameters, defaults included.
    """

    results: dict[str, dict[str, Result]]
    parameters: dict[str, dict[str, Any]]

    def to_frame(self, kind: Kind = "final", *names: str) -> "DataFrame":
        """The results' frames, one below another.

        Args:
            kind: "final", "curves", "trials" or "records", as for `Result.to_frame`.
            *names: Only these measures or recorded values. By default, all.

        Returns:
            A frame that also has columns for the market, its options and the policy's parameters.

        Raises:
            InputError: A name is unknown, or pandas is not installed.
        """
        firsts = [next(iter(each.values())) for each in self.results.values() if each]
        if hides_shared_noise(firsts):
            log.warning(SHARED_NOISE)
        markets, parts = market_labels(self.results), []
        for cell in cells_of(self.results, self.parameters):
            front = {"market": markets[cell.market], "policy": cell.name}
            front |= {key: value for key, value in cell.facts.items() if key not in LENGTHS}
            front |= {PARAMETER + name: value for name, value in cell.parameters.items()}
            parts.append((front, cell.result))
        return frame_of(parts, kind, names)

    def _table(self) -> Table:
        return study_table(cells_of(self.results, self.parameters))


class Comparison(Shown, dict[str, Result]):
    """A dict of each policy's result on the same sample paths, by its label or else its text."""

    def to_frame(self, kind: Kind = "final", *names: str) -> "DataFrame":
        """The results' frames, one below another.

        Args:
            kind: "final", "curves", "trials" or "records", as for `Result.to_frame`.
            *names: Only these measures or recorded values. By default, all.

        Returns:
            A frame whose `policy` column tells the results apart.

        Raises:
            InputError: A name is unknown, or pandas is not installed.
        """
        cells = cells_of({COMPARED: self}, {})
        return frame_of([({"policy": cell.name}, cell.result) for cell in cells], kind, names)

    def _table(self) -> Table:
        return study_table(cells_of({COMPARED: self}, {}))
