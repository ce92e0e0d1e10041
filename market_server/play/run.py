"""A whole run: one batch of trials after another, with every move in the journal."""

from collections.abc import Iterator

from market_server.play.engine import Engine, Move, Report
from market_server.play.journal import Joined, Journal, Moved
from market_server.play.ledger import Ledger

# Draws per stretch: few enough that the server attends to its socket several times a second.
_STRETCH = 2**23


class Run:
    """Starts wherever its journal ends."""

    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        self.market, self.settings = journal.header.market, journal.header.settings
        self.policies = [""] * len(self.market.agents)
        self.completed: list[Ledger] = []
        self.finished = False
        self._stretch = max(1, _STRETCH // (len(self.market.agents) * self.settings.lanes))
        self._begin(0)
        for entry in journal:
            if isinstance(entry, Joined):
                self.policies[entry.seat] = entry.policy
                continue
            self._apply(entry.seat, entry.move)
            while self.playable:
                self.advance()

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

    def join(self, seat: int, policy: str) -> None:
        if self.policies[seat] != policy:
            self.policies[seat] = policy
            self.journal.append(Joined(seat, policy))

    def submit(self, seat: int, move: Move) -> None:
        self.journal.append((self.batch, seat, *move))
        self._apply(seat, move)

    def advance(self) -> None:
        self.engine.advance(self._stretch)
        if self.engine.finished:
            self.completed.append(self.engine.ledger)
            self.finished = len(self.completed) == self.settings.batches
            if not self.finished:
                self._begin(self.batch + 1)

    def history(self, seat: int) -> Iterator[tuple[Report | None, Move]]:
        """Each of the seat's moves in this batch, with the report that it had before making it."""
        engine, batch = Engine(self.market, self.settings, self.batch), self.batch
        for entry in self.journal:
            if isinstance(entry, Moved) and entry.batch == batch:
                while not engine.awaited:
                    engine.advance(self._stretch)
                if entry.seat == seat:
                    yield engine.reports.get(seat), entry.move
                engine.submit(entry.seat, entry.move)

    def _begin(self, batch: int) -> None:
        self.batch = batch
        self.engine = Engine(self.market, self.settings, batch)
        self.has_moved = [False] * len(self.market.agents)

    def _apply(self, seat: int, move: Move) -> None:
        self.engine.submit(seat, move)
        self.has_moved[seat] = True
