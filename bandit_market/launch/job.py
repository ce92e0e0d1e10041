"""One run, or one pack of runs, as handed to whichever process holds its server."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bandit_market.launch.policy_spec import Entrant
from market_server.markets.market import Market
from market_server.play.header import Header
from market_server.play.journal import Journal, NoJournal
from market_server.play.run import Run
from market_server.play.settings import Settings
from market_server.results.result import Result
from market_server.results.scoring import results_of
from market_server.results.storage import save_result
from protocol.errors import InputError


@dataclass(frozen=True)
class Job:
    header: Header
    lineup: tuple[Entrant, ...]
    out: Path | None
    resumed: bool
    timeout: float
    figure: bool
    restarts: int  # how often each agent may be replaced

    def __post_init__(self) -> None:
        if not self.timeout > 0:
            raise InputError(f"the time-out must be above 0 seconds, not {self.timeout}")

    def open_journal(self) -> Journal:
        if self.out and self.resumed:
            return Journal.open(self.out, write=True)
        if self.out or self.restarts:
            return Journal.create(self.out, self.header)
        return NoJournal(self.header)

    def conclude(self, run: Run) -> list[Result]:
        run.journal.sync()
        results = results_of(run)
        if self.out and run.finished:
            save_result(results[0], self.out, figure=self.figure)
        return results


def header_for(
    lineup: tuple[Entrant, ...], market: Market, settings: Settings, **rest: Any
) -> Header:
    """A run of this lineup. `rest` are more of the header's fields."""
    return Header(
        market,
        settings,
        tuple(entrant.spec for entrant in lineup),
        labels=tuple(entrant.label for entrant in lineup),
        functions={entrant.spec: entrant.function for entrant in lineup if entrant.function},
        **rest,
    )
