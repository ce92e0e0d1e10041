"""What the benchmark found of one policy."""

from dataclasses import dataclass
from typing import Any

from bandit_market.analysis.statistics import paired
from bandit_market.compliance.report import Report
from bandit_market.leaderboard.board import Board, Place
from bandit_market.leaderboard.suite import SUITE, VERSION
from bandit_market.leaderboard.tables import leaderboard_table, summary_table
from market_server.tables import Shown, Table

FORMAT = 1


@dataclass(frozen=True, repr=False)
class Benchmark(Shown):
    """It shows as a table of where the policy ranks."""

    policy: str  # its label, or else its text
    name: str  # as it is shown, and known to the board
    board: Board
    check: Report
    failures: dict[str, str]  # by scenario: the error with which it stopped

    def leaderboard(self) -> Table:
        """The mean worst regret of every policy in every scenario."""
        return leaderboard_table(self.board)

    def as_dict(self) -> dict[str, Any]:
        """What `benchmark --json` prints."""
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
            "stored": stored,
            "difference": versus and versus._asdict(),
        }

    def _key(self, name: str) -> str:
        return self.policy if name == self.name else name

    def _table(self) -> Table:
        return summary_table(self.board, self.name)
