"""What policies recorded of themselves. It goes to the results, and to no agent."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.errors import ProtocolError
from protocol.limits import MAX_RECORD_NAMES
from protocol.records import Record

MAX_BYTES = 2**28  # of a run, in equal shares for its agents
_OVERHEAD = 256  # bytes that Python spends on each entry


class Recorded(NamedTuple):
    """One agent's values of one name, by trial and then by round. Both count from 1."""

    trials: NDArray[np.int64]  # (values,)
    rounds: NDArray[np.int64]  # (values,): the round that the agent was about to play
    values: NDArray[np.float64]  # (values, *the shape of one)

    def of(self, trial: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The rounds and the values of one trial."""
        return self.rounds[self.trials == trial], self.values[self.trials == trial]

    def among(self, trials: range, first: int = 0) -> "Recorded":
        """Those of some trials, which are counted from 0 there and from `first` + 1 here."""
        kept = (trials.start < self.trials) & (self.trials <= trials.stop)
        numbers = self.trials[kept] - trials.start + first
        return Recorded(numbers, self.rounds[kept], self.values[kept])


class Recordings:
    """Of one slot."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._entries: dict[str, list[tuple[int, int, NDArray[np.float64]]]] = {}

    @property
    def full(self) -> bool:
        return self._room < 0

    def check(self, records: list[Record]) -> None:
        shapes = {name: shape for name, shape, _ in records}
        if len(shapes | self._shapes) > MAX_RECORD_NAMES:
            raise ProtocolError("records", f"an agent records at most {MAX_RECORD_NAMES} names")
        if shapes | self._shapes != self._shapes | shapes:
            raise ProtocolError("records", "a name must keep the shape that it first had")

    def add(self, records: list[Record], first_trial: int, round: int) -> None:
        self._room -= sum(record.rows.nbytes + _OVERHEAD for record in records)
        if self.full:
            return
        for name, shape, rows in records:
            self._shapes[name] = shape
            self._entries.setdefault(name, []).append((first_trial, round, rows))

    def gathered(self) -> dict[str, Recorded]:
        found = {}
        for name, entries in self._entries.items():
            firsts, rounds, parts = zip(*entries, strict=True)
            rows, sizes = np.concatenate(parts), list(map(len, parts))
            trials = 1 + np.repeat(firsts, sizes) + rows[:, 0].astype(np.int64)
            order = trials.argsort(kind="stable")
            values = rows[order, 1:].reshape(-1, *self._shapes[name])
            found[name] = Recorded(trials[order], np.repeat(rounds, sizes)[order], values)
        return found
