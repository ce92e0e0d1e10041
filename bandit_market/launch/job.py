"""One run, or one pack of runs, as handed to whichever process holds its server."""

from dataclasses import dataclass, replace
from pathlib import Path

from bandit_market.launch.policy_spec import PolicySpec
from market_server.play.header import Header
from market_server.play.journal import Journal, NoJournal
from market_server.play.run import Run
from market_server.play.settings import Execution
from market_server.play.trace import Trace
from market_server.results.result import Result
from market_server.results.scoring import Scores


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped a run.

    Attributes:
        result: What the run had measured by then.
    """

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result


@dataclass(frozen=True, kw_only=True)
class Played:
    """What came of a job."""

    results: list[Result]  # one for each of its runs
    finished: bool
    batch: range  # the trials that were played last
    traces: dict[int, Trace]  # of the job's traced trials
    scores: Scores | None = None  # if it is a part of a run, to join with the other parts
    notices: tuple[str, ...] = ()  # those of the results' notices that are not from the scores

    def with_notices(self, notices: list[str]) -> "Played":
        if not notices:
            return self
        results = [
            replace(result, notices=tuple(dict.fromkeys([*result.notices, *notices])))
            for result in self.results
        ]
        return replace(self, results=results, notices=(*self.notices, *notices))


@dataclass(frozen=True, kw_only=True)
class Job:
    header: Header
    specs: tuple[PolicySpec, ...]  # each slot's policy
    execution: Execution
    out: Path | None = None  # where its journal goes
    resumed: bool = False
    traced: tuple[int, ...] = ()  # the trials whose rounds are kept, to compare with another play
    is_replay: bool = False  # if so, its policies never hear of the end, and so save nothing
    is_part: bool = False  # of a run whose other trials are played elsewhere

    def open_journal(self) -> Journal:
        if self.out and self.resumed:
            return Journal.open(self.out, write=True)
        if self.out or (self.execution.restarts and not self.execution.in_process):
            return Journal.create(self.out, self.header)
        return NoJournal(self.header)

    def begin(self, journal: Journal) -> Run:
        return Run(journal, traced=self.traced)

    def conclude(self, run: Run) -> Played:
        run.journal.sync()
        scores = Scores.of(run)
        return Played(
            results=scores.results(run.journal.header),
            scores=scores if self.is_part else None,
            finished=run.finished,
            batch=run.settings.trials_of(run.batch),
            traces=run.traces,
        )


def launched_with(header: Header, specs: tuple[PolicySpec, ...], holds: bool) -> Header:
    """The header, with the policies that our launcher starts."""
    return replace(
        header,
        launched=tuple(spec.address for spec in specs),
        holds=holds,
        labels=tuple(spec.label for spec in specs),
        functions={spec.address: spec.code.content for spec in specs if spec.code.content},
    )
