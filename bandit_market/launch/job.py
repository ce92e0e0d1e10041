"""One run, as handed to whichever process holds its server."""

from dataclasses import dataclass
from pathlib import Path

from market_server.play.journal import Header, Journal
from market_server.play.run import Run
from market_server.results.result import Result, result_of
from market_server.results.result_files import save_result
from protocol.errors import InputError


@dataclass(frozen=True)
class Job:
    header: Header
    lineup: tuple[str, ...]
    out: Path | None
    resumed: bool
    timeout: float
    figure: bool

    def __post_init__(self) -> None:
        if not self.timeout > 0:
            raise InputError(f"the time-out must be above 0 seconds, not {self.timeout}")

    def open_journal(self) -> Journal:
        if self.out and self.resumed:
            return Journal.open(self.out, write=True)
        return Journal.create(self.out, self.header)

    def conclude(self, run: Run) -> Result:
        run.journal.flush()
        result = result_of(run)
        if self.out and run.finished:
            save_result(result, self.out, figure=self.figure)
        return result
