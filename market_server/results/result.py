"""What a run measured."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from market_server.markets.market import Market
from market_server.play.measures import MEASURES
from market_server.play.recordings import MAX_BYTES, Recorded
from market_server.play.settings import Settings
from market_server.results.frames import Kind, frame_of
from market_server.results.measure import Measure, Spread
from market_server.results.run_table import run_table
from market_server.tables import Shown, Table

if TYPE_CHECKING:
    from pandas import DataFrame


class Ending(NamedTuple):
    """The arm that an agent had most in the last tenth of a trial, and in what share of trials."""

    arm: str | None
    share: float


@dataclass(frozen=True, eq=False, repr=False)
class Result(Shown):
    """Each measure is also an attribute: its spread after the last round, by agent or arm if it
    has a row for each. So `result.regret["a"].mean`, and `result.worst_regret.se`.
    """

    market: Market  # with fresh markets, the first trial's
    settings: Settings
    policies: dict[str, str]
    stable_match: dict[str, str | None]  # empty with fresh markets, as is `ended_on`
    ended_on: dict[str, Ending]
    settled: float | None  # None if the run stopped before its last tenth
    digest: str
    checkpoints: tuple[int, ...]  # the rounds at which the curves are known
    measures: dict[str, Measure]
    labels: dict[str, str] = field(default_factory=dict)  # each agent's policy, as it is shown
    horizons: dict[str, int] = field(default_factory=dict)  # of the agents that were given one
    records: dict[str, dict[str, Recorded]] = field(default_factory=dict)  # by name, then agent
    records_cut: bool = False  # whether later ones were dropped for lack of room
    markets: tuple[Market, ...] = ()  # each trial's, with fresh markets

    def __getattr__(self, key: str) -> Any:
        if key not in MEASURES:
            raise AttributeError(f"a result has no attribute {key!r}")
        if key not in self.measures:
            raise AttributeError(f"this result has no {key}; it has {', '.join(self.measures)}")
        final = self.measures[key].final
        return (
            final[0]
            if MEASURES[key].scope == "trial"
            else dict(zip(self.rows(key), final, strict=True))
        )

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.measures})

    @property
    def regret(self) -> dict[str, Spread]:
        return dict(self.__getattr__("regret"))

    @property
    def collision_regret(self) -> dict[str, Spread]:
        return dict(self.__getattr__("collision_regret"))

    @property
    def rounds_played(self) -> int:
        return self.checkpoints[-1]

    @property
    def trials_played(self) -> int:
        return int(self.measures["regret"].by_trial.shape[1])

    @property
    def finished(self) -> bool:
        settings = self.settings
        return (self.rounds_played, self.trials_played) == (settings.rounds, settings.trials)

    @property
    def warnings(self) -> list[str]:
        """What a reader of these results should know."""
        rounds = self.settings.rounds
        short = {(self.labels[agent], h): None for agent, h in self.horizons.items() if h < rounds}
        found = [
            f"{label} counts on a horizon of {horizon:,}, and the run has {rounds:,} rounds: give"
            " it horizon=T"
            for label, horizon in short
        ]
        cut = f"the policies recorded more than {MAX_BYTES >> 20} MiB, so later values were dropped"
        return found + [cut] * self.records_cut

    def rows(self, key: str) -> tuple[str, ...]:
        """Whom the rows of a measure belong to. A measure of the whole trial has one, unnamed."""
        return {"agent": self.market.agents, "arm": self.market.arms}.get(
            MEASURES[key].scope, ("",)
        )

    def to_frame(self, kind: Kind = "final", *names: str) -> "DataFrame":
        """A tidy pandas table of the `final` values, the `curves`, the `trials` or the `records`.

        It has every measure or recorded value, or only those named.
        """
        return frame_of([({}, self)], kind, names)

    def _table(self) -> Table:
        return run_table(self)
