"""A whole run: one batch of trials after another, with every move in the journal."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from market_server.play.engine import Engine, Move, Report
from market_server.play.journal import Joined, Journal, Moved
from market_server.play.ledger import Ledger
from market_server.play.recordings import MAX_BYTES, Recordings
from market_server.play.settings import Settings
from protocol.errors import InputError
from protocol.records import read_records

UNNAMED = "unnamed"  # the policy of an agent that names none
# Draws per stretch: few enough that the server attends to its socket several times a second.
_STRETCH = 2**23


class Run:
    """Starts wherever its journal ends."""

    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        self.market, seats = journal.header.market, range(len(journal.header.market.agents))
        self.policies = ["" for _ in seats]
        self.horizons: list[int | None] = [None for _ in seats]
        self.completed: list[Ledger] = []
        self.finished = False
        self._begin(0)
        for entry in journal:
            if isinstance(entry, Joined):
                _, self.policies[entry.seat], self.horizons[entry.seat] = entry
                continue
            self._apply(entry.seat, entry.move, entry.records)
            while self.playable:
                self.advance()

    @property
    def settings(self) -> Settings:
        return self.journal.header.settings

    @property
    def playable(self) -> bool:
        """Whether every agent's move is in."""
        return not self.engine.awaited and not self.finished

    @property
    def progress(self) -> float:
        """The share of all trials' rounds that has been played."""
        rounds, trials = self.settings.rounds, self.settings.trials_of(self.batch)
        played = trials.start * rounds + len(trials) * self.engine.ledger.played
        return played / (rounds * self.settings.trials)

    def join(self, joined: Joined) -> None:
        seat = joined.seat
        if joined != (seat, self.policies[seat], self.horizons[seat]):
            _, self.policies[seat], self.horizons[seat] = joined
            self.journal.append(joined)

    def submit(self, seat: int, move: Move, records: bytes | None = None) -> None:
        if records is None or self.recordings[seat].full:
            self.journal.append((self.batch, seat, *move))
            self._apply(seat, move, None)
        else:
            self.journal.append((self.batch, seat, *move, records))
            self._apply(seat, move, records)

    def narrow(self) -> None:
        """Before the first round: begin again, with one trial to a batch."""
        self.journal.begin(replace(self.journal.header, settings=replace(self.settings, lanes=1)))
        for seat, (policy, horizon) in enumerate(zip(self.policies, self.horizons, strict=True)):
            self.journal.append(Joined(seat, policy, horizon))
        self._begin(0)

    def advance(self) -> None:
        self.engine.advance(self._stretch)
        if self.engine.finished:
            self.completed.append(self.engine.ledger)
            self.finished = len(self.completed) == self.settings.batches
            if not self.finished:
                self._begin(self.batch + 1)

    def history(self, seat: int) -> Iterator[tuple[Report | None, Move]]:
        """Each of the seat's moves in this batch, with the report that it had before making it."""
        engine, batch = Engine(self.journal.header, self.batch), self.batch
        for entry in self.journal:
            if isinstance(entry, Moved) and entry.batch == batch:
                while not engine.awaited:
                    engine.advance(self._stretch)
                if entry.seat == seat:
                    yield engine.reports.get(seat), entry.move
                engine.submit(entry.seat, entry.move)

    def _begin(self, batch: int) -> None:
        self.batch = batch
        self.engine = Engine(self.journal.header, batch)
        agents = len(self.market.agents)
        self.has_moved = [False] * agents
        self._stretch = max(1, _STRETCH // (agents * self.settings.lanes))
        if batch == 0:
            room = MAX_BYTES * self.journal.header.runs // agents
            self.recordings = [Recordings(room) for _ in range(agents)]

    def _apply(self, seat: int, move: Move, records: bytes | None) -> None:
        if records is not None:
            trials, round = self.settings.trials_of(self.batch), self.engine.ledger.played + 1
            self.recordings[seat].add(read_records(records, len(trials)), trials.start, round)
        self.engine.submit(seat, move)
        self.has_moved[seat] = True


class Round(NamedTuple):
    number: int  # from 1
    arms: NDArray[np.intp]  # (agents,): each one's proposal, or PASS
    blocked: NDArray[np.bool]  # (agents,)
    rewards: NDArray[np.float64]  # (agents,)


def rounds_of(journal: Journal, trial: int, first: int = 1) -> Iterator[Round]:
    """The rounds of one trial (from 0), starting at `first`, as far as the journal goes."""
    settings = journal.header.settings
    if not 0 <= trial < settings.trials:
        raise InputError(f"there is no such trial: the run has {settings.trials}")
    batch, lane = divmod(trial, settings.lanes)
    # Lanes are independent, but a hold ends with a block in any of them, so all are played.
    engine = Engine(journal.header, batch)
    ledger = engine.ledger
    for entry in journal:
        if isinstance(entry, Moved) and entry.batch == batch:
            engine.submit(entry.seat, entry.move)
            while not engine.awaited and not engine.finished:
                before = ledger.rewards[:, lane]
                engine.advance(max(1, first - 1 - ledger.played))
                if ledger.played >= first:
                    earned = ledger.rewards[:, lane] - before
                    yield Round(
                        ledger.played, engine.arms[:, lane], engine.blocked[:, lane], earned
                    )
