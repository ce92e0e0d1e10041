"""One run, or one pack of runs, as handed to whichever process holds its server."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bandit_market.launch.policy_spec import PolicySpec
from market_server.markets.market import Market
from market_server.play.header import Header
from market_server.play.journal import Journal, NoJournal
from market_server.play.run import Run
from market_server.play.settings import Execution, Settings
from market_server.results.result import Result
from market_server.results.scoring import results_of
from market_server.results.storage import save_result


@dataclass(frozen=True, kw_only=True)
class Job:
    header: Header
    specs: tuple[PolicySpec, ...]  # each agent's policy
    execution: Execution
    out: Path | None = None
    resumed: bool = False
    figure: bool = False

    def open_journal(self) -> Journal:
        if self.out and self.resumed:
            return Journal.open(self.out, write=True)
        if self.out or (self.execution.restarts and not self.execution.in_process):
            return Journal.create(self.out, self.header)
        return NoJournal(self.header)

    def begin(self, journal: Journal) -> Run:
        return Run(journal)

    def conclude(self, run: Run) -> list[Result]:
        run.journal.sync()
        results = results_of(run)
        if self.out and run.finished:
            save_result(results[0], self.out, figure=self.figure)
        return results


def header_for(
    specs: tuple[PolicySpec, ...], market: Market, settings: Settings, **rest: Any
) -> Header:
    """A run of this specs. `rest` are more of the header's fields."""
    return Header(
        market,
        settings,
        tuple(spec.address for spec in specs),
        labels=tuple(spec.label for spec in specs),
        functions={spec.address: spec.function for spec in specs if spec.function},
        **rest,
    )
