"""What the benchmark found of one policy."""

from dataclasses import dataclass
from typing import Any, get_args

from bandit_market.analysis.statistics import paired
from bandit_market.compliance.report import CheckReport
from bandit_market.leaderboard.board import Board, Place
from bandit_market.leaderboard.suite import SUITE, VERSION
from bandit_market.leaderboard.tables import Statistic, leaderboard_table, summary_table
from market_server.markets.names import one_of
from market_server.tables import Shown, Table

FORMAT = 1


@dataclass(frozen=True, repr=False)
class Benchmark(Shown):
    """What `benchmark` found. It shows as a table of where the policy ranks.

    Attributes:
        policy: Its label, or else its text.
        name: Its name in the tables and on the board.
        board: Its scores and the stored ones, by scenario.
        check: The report of `check`.
        failures: By scenario, the error with which it stopped.
    """

    policy: str
    name: str
    board: Board
    check: CheckReport
    failures: dict[str, str]

    def leaderboard(self, statistic: Statistic = "mean") -> Table:
        """Tabulate the worst regret of every policy in every scenario.

        Args:
            statistic: Its "mean", "median" or "p99" over the trials.

        Returns:
            A table with `to_latex()`, `to_markdown()`, `to_html()` and `to_text()`.

        Raises:
            InputError: The statistic is none of those.
        """
        return leaderboard_table(
            self.board, one_of(get_args(Statistic), statistic, "the statistic")
        )

    def as_dict(self) -> dict[str, Any]:
        """Give the scores as plain data.

        Returns:
            What `benchmark --json` prints. docs/benchmark.md lists the keys.
        """
        board = self.board
        return {
            "format": FORMAT,
            "suite": {"version": VERSION, **board.size._asdict()},
            "policy": self.policy,
            "name": self.name,
            "scenarios": {
                scenario: {
                    self._key(p.policy): self._row(scenario, p) for p in board.places(scenario)
                }
                for scenario in SUITE
            },
            "best_rival": {
                scenario: board.best_rival(scenario, self.name)
                for scenario in SUITE
                if self.name in board.scores[scenario]
            },
            "cannot_play": {
                scenario: {self._key(policy): reason for policy, reason in reasons.items()}
                for scenario, reasons in board.left_out.items()
                if reasons
            },
            "failures": self.failures,
            "check": self.check.as_dict(),
        }

    def _row(self, scenario: str, place: Place) -> dict[str, Any]:
        own, stored = self.board.scores[scenario].get(self.name), place.policy != self.name
        versus = paired(own.worst_regret, place.score.worst_regret) if own and stored else None
        return place.score.as_dict() | {
            "rank": place.rank,
            "of": place.of,
            "overall_rank": place.overall_rank,
            "overall_of": place.overall_of,
            "stored": stored,
            "difference": versus._asdict() if versus else None,
        }

    def _key(self, name: str) -> str:
        return self.policy if name == self.name else name

    def _table(self) -> Table:
        return summary_table(self.board, self.name)
