"""A whole run: one batch of trials after another, with every move in the journal."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from market_server.play.engine import Engine, Move, Report
from market_server.play.header import Header
from market_server.play.journal import Joined, Journal, Moved, NoJournal
from market_server.play.lane_markets import Array
from market_server.play.ledger import Ledger
from market_server.play.needs import unmet_need
from market_server.play.recordings import MAX_BYTES, Recordings
from market_server.play.settings import Settings
from market_server.play.trace import Trace
from protocol.arrays import ARM
from protocol.errors import InputError, RunError
from protocol.messages import LEVELS
from protocol.records import read_records

UNNAMED = "unnamed"  # the policy of an agent that names none
# Draws per stretch: few enough that the server attends to its socket several times a second.
_STRETCH = 2**23


class Run:
    """Starts wherever its journal ends.

    It keeps a trace of each of the `traced` trials, which count from 0 as the header's do.
    """

    def __init__(self, journal: Journal, traced: Collection[int] = ()) -> None:
        self.journal = journal
        self.market = journal.header.market
        self.level = LEVELS[self.settings.feedback]
        self.slots = range(journal.header.slots)
        self.policies = ["" for _ in self.slots]
        self.horizons: list[int | None] = [None for _ in self.slots]
        self.mixed: list[str] = []  # says where finished trials were played by another policy
        self._traced = traced
        self._begin_run()
        for entry in journal:
            if isinstance(entry, Joined):
                self._name(entry)
                continue
            self._apply(entry.slot, entry.move, entry.records)
            while self.playable:
                self.advance()

    @property
    def settings(self) -> Settings:
        return self.journal.header.settings

    @property
    def playable(self) -> bool:
        """Whether every slot's move is in."""
        return not self.engine.awaited and not self.finished

    @property
    def progress(self) -> float:
        """The share of all trials' rounds that has been played."""
        rounds, trials = self.settings.rounds, self.settings.trials_of(self.batch)
        played = trials.start * rounds + len(trials) * self.engine.ledger.played
        return played / (rounds * self.settings.trials)

    @property
    def traces(self) -> dict[int, Trace]:
        """Of the traced trials that have begun, up to the latest round."""
        self.engine.ledger.count()
        return self._traces

    def who(self, *slots: int) -> str:
        return who(self.journal.header, *slots)

    def check_needs(self, slot: int, policy: str, needs: Collection[str]) -> None:
        for market in dict.fromkeys(self.journal.header.markets or [self.market]):
            if reason := unmet_need(needs, market, self.settings):
                raise InputError(f"{self.who(slot)} plays {policy}, which {reason}")

    def join(self, slot: int, policy: str, horizon: int | None) -> None:
        if (policy, horizon) != (self.policies[slot], self.horizons[slot]):
            self._name(Joined(slot, policy, horizon))
            self.journal.append(Joined(slot, policy, horizon))

    def submit(self, slot: int, move: Move, records: bytes | None = None) -> None:
        if records is not None and self.recordings[slot].full:
            records = None
        self.journal.append_move(self.batch, slot, move, records)
        self._apply(slot, move, records)

    def submit_all(self, proposals: Array, hold: int) -> None:
        """With every agent awaited, take the valid arms or rankings of one after another."""
        if not isinstance(self.journal, NoJournal):
            for slot, arms in enumerate(proposals.astype(ARM).reshape(len(self.slots), -1)):
                self.journal.append((self.batch, slot, arms.tobytes(), hold))
        self.engine.submit_all(proposals, hold)
        self.has_moved = [True] * len(self.slots)

    def advance(self) -> None:
        self.engine.advance(self._stretch)
        if not self.engine.finished:
            return
        self.completed.append(ledger := self.engine.ledger)
        self.finished = len(self.completed) == self.settings.batches
        if not self.finished:
            self._begin_batch(self.batch + 1)
        for key, measure in ledger.user_measures.items():
            measure.forget()
            self.engine.ledger.user_measures[key].keep_scope(measure.scope)

    def start_over(self, lanes: int) -> None:
        """Drop every move, and begin again with this many trials to a batch."""
        settings = replace(self.settings, lanes=lanes)
        self.journal.begin(replace(self.journal.header, settings=settings))
        for slot in self.slots:
            self.journal.append(Joined(slot, self.policies[slot], self.horizons[slot]))
        self._begin_run()

    def history(self, slot: int) -> Iterator[tuple[Report | None, Move]]:
        """Each of the slot's moves in this batch, with the report that it had before making it."""
        engine, batch = Engine(self.journal.header, self.batch, user_measures=False), self.batch
        for entry in self.journal:
            if isinstance(entry, Moved) and entry.batch == batch:
                while not engine.awaited:
                    engine.advance(self._stretch)
                if entry.slot == slot:
                    yield engine.report(slot), entry.move
                engine.submit(entry.slot, entry.move)

    def departure(self, slot: int, round: int) -> RunError:
        """For a policy that does not repeat its history."""
        return RunError(
            f"{self.who(slot)} cannot take up its slot: on replay it proposed differently in round"
            f" {round}. Its policy has changed, or uses randomness that does not come from its seed"
        )

    def _name(self, joined: Joined) -> None:
        """The batch under way is checked by its replay, but nothing checks those before it."""
        slot, policy, horizon = joined
        if self.completed and not self.finished:
            earlier = _in_words(self.policies[slot], self.horizons[slot])
            self.mixed.append(
                f"{self.who(slot)} changed from {earlier} to {_in_words(policy, horizon)} after"
                f" trial {self.settings.trials_of(self.batch).start:,}, so these results may mix"
                " two policies"
            )
        self.policies[slot], self.horizons[slot] = policy, horizon

    def _begin_run(self) -> None:
        self.completed: list[Ledger] = []
        self.finished = False
        room = MAX_BYTES * self.journal.header.runs // len(self.slots)
        self.recordings = [Recordings(room) for _ in self.slots]
        self._traces: dict[int, Trace] = {}
        self._begin_batch(0)

    def _begin_batch(self, batch: int) -> None:
        self.batch = batch
        self.engine = Engine(self.journal.header, batch)
        self.has_moved = [False] * len(self.slots)
        agents = len(self.market.agents)
        self._stretch = max(1, _STRETCH // (agents * self.settings.lanes))
        for lane, trial in enumerate(self.settings.trials_of(batch)):
            if trial in self._traced:
                self._traces[trial] = self.engine.ledger.traces[lane] = Trace(agents)

    def _apply(self, slot: int, move: Move, records: bytes | None) -> None:
        if records is not None:
            trials, round = self.settings.trials_of(self.batch), self.engine.ledger.played + 1
            self.recordings[slot].add(read_records(records, len(trials)), trials.start, round)
        self.engine.submit(slot, move)
        self.has_moved[slot] = True


def _in_words(policy: str, horizon: int | None) -> str:
    return policy if horizon is None else f"{policy} (horizon {horizon:,})"


def who(header: Header, *slots: int) -> str:
    """Whom these slots play for: "agent a", "agents a, b" or "the platform"."""
    if LEVELS[header.settings.feedback].all_agents:
        return "the platform"
    names = ", ".join(header.market.agents[slot] for slot in slots)
    return f"agent {names}" if len(slots) == 1 else f"agents {names}"


class Round(NamedTuple):
    number: int  # from 1
    arms: NDArray[np.intp]  # (agents,): each one's proposal, or PASS
    blocked: NDArray[np.bool]  # (agents,)
    rewards: NDArray[np.float64]  # (agents,)


def rounds_of(journal: Journal, trial: int, first: int = 1) -> Iterator[Round]:
    """The rounds of one trial (from 0), starting at `first`, as far as the journal goes.

    They are played again from the moves, so this calls the user's rewards function and arm policy.
    """
    settings = journal.header.settings
    if not 0 <= trial < settings.trials:
        raise InputError(f"there is no such trial: the run has {settings.trials}")
    batch, lane = divmod(trial, settings.lanes)
    # Lanes are independent, but a hold ends with a block in any of them, so all are played.
    engine = Engine(journal.header, batch, user_measures=False)
    ledger = engine.ledger
    for entry in journal:
        if isinstance(entry, Moved) and entry.batch == batch:
            engine.submit(entry.slot, entry.move)
            while not engine.awaited and not engine.finished:
                before = ledger.rewards[:, lane]
                engine.advance(max(1, first - 1 - ledger.played))
                if ledger.played >= first:
                    earned = ledger.rewards[:, lane] - before
                    yield Round(
                        ledger.played, engine.arms[:, lane], engine.blocked[:, lane], earned
                    )
