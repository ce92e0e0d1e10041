"""What a run measured."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from market_server.markets.market import Market
from market_server.markets.stable import agent_optimal
from market_server.play.run import Run
from market_server.play.settings import Settings


class Spread(NamedTuple):
    """A figure's mean and quartiles over the trials."""

    mean: float
    q25: float
    q75: float


class Ending(NamedTuple):
    """The arm that an agent had most in the last tenth of a trial, and in what share of trials."""

    arm: str | None
    share: float


@dataclass(frozen=True, eq=False)
class Measure:
    """One kind of regret."""

    curves: NDArray[np.float64]  # (agents, checkpoints, 3): mean, q25 and q75
    by_trial: NDArray[np.float64]  # (agents, trials), after the last round


@dataclass(frozen=True, eq=False)
class Result:
    market: Market
    settings: Settings
    policies: dict[str, str]
    stable_match: dict[str, str | None]
    ended_on: dict[str, Ending]
    settled: float | None  # None if the run stopped before its last tenth
    digest: str
    checkpoints: tuple[int, ...]  # the rounds at which the curves are known
    measures: dict[str, Measure]  # "regret" and "collision_regret"

    @property
    def regret(self) -> dict[str, Spread]:
        return self._final("regret")

    @property
    def collision_regret(self) -> dict[str, Spread]:
        return self._final("collision_regret")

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

    def _final(self, measure: str) -> dict[str, Spread]:
        last = self.measures[measure].curves[:, -1].tolist()
        return {agent: Spread(*row) for agent, row in zip(self.market.agents, last, strict=True)}


def result_of(run: Run) -> Result:
    """For a run that has stopped early: its completed trials, or else the first batch so far."""
    market = run.market
    ledgers = run.completed or [run.engine.ledger]
    ledgers[-1].checkpoint()
    names = [*market.arms, None]
    stable = agent_optimal(market)

    tail = np.concatenate([ledger.tail() for ledger in ledgers], axis=1)
    on_stable_arm = tail[np.arange(len(stable)), :, stable]  # with no stable arm, on none
    ended_on = {}
    for agent, favourites in zip(market.agents, tail.argmax(axis=-1), strict=True):
        votes = np.bincount(favourites)
        ended_on[agent] = Ending(names[votes.argmax()], float(votes.max() / votes.sum()))

    fingerprints = np.concatenate([ledger.fingerprints for ledger in ledgers], axis=1)
    shape = f"{ledgers[0].played} {fingerprints.shape}".encode()
    return Result(
        market,
        run.settings,
        dict(zip(market.agents, run.journal.header.launched or run.policies, strict=True)),
        market.named(stable),
        ended_on,
        float(on_stable_arm.sum() / tail.sum()) if ledgers[0].reached_tail else None,
        hashlib.sha256(shape + fingerprints.astype("<u8").tobytes()).hexdigest(),
        tuple(ledgers[0].checkpoints),
        {
            "regret": _measure([ledger.regret for ledger in ledgers]),
            "collision_regret": _measure([ledger.collision_regret for ledger in ledgers]),
        },
    )


def _measure(batches: list[list[NDArray[np.float64]]]) -> Measure:
    values = np.concatenate(batches, axis=-1).swapaxes(0, 1)  # (agents, checkpoints, trials)
    quartiles = np.quantile(values, [0.25, 0.75], axis=-1)
    return Measure(np.stack([values.mean(axis=-1), *quartiles], axis=-1), values[:, -1])
