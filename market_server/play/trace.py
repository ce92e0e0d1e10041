"""How one trial went, kept so that two plays of it can be compared."""

from typing import NamedTuple

import numpy as np

from market_server.play.lane_markets import Array

MAX_EVENTS = 2**21  # of 2 bytes each


class Divergence(NamedTuple):
    """Two plays first differ in a round from `earliest` to `latest`. Mostly these are equal."""

    earliest: int
    latest: int
    agent: int | None = None  # one that proposed differently there, if that is known


class Trace:
    """It does not depend on lanes, holds or transport, and it can be pickled.

    It has the rounds in which anything changed, until they fill its room. After that, only the
    fingerprints at the checkpoints show a difference.
    """

    def __init__(self, agents: int) -> None:
        self.played = 0
        self.stopped_after: int | None = None  # the rounds before a platform returned
        self._exact = 0  # the rounds whose changes are all here
        self._room = MAX_EVENTS // (agents + 2)
        self._rounds = [np.zeros(1, np.int32)]
        self._events = [np.full((1, agents), -1, np.int16)]  # nothing in round 0: a blocked pass
        self._fingerprints: dict[int, bytes] = {}

    def add(self, bounds: Array, events: Array) -> None:
        """Stretch s has rounds bounds[s] + 1 to bounds[s + 1]. An event is 2 × arm + blocked."""
        self.played = int(bounds[-1])
        if self._room <= 0:
            return
        changed = np.diff(events, axis=0, prepend=self._events[-1][-1:]).any(axis=1)
        if changed.any():
            self._rounds.append(1 + bounds[:-1][changed].astype(np.int32))
            self._events.append(events[changed].astype(np.int16))
            self._room -= len(self._rounds[-1])
        self._exact = self.played

    def checkpoint(self, fingerprints: Array) -> None:
        self._fingerprints[self.played] = fingerprints.tobytes()

    def first_difference(self, other: "Trace") -> Divergence | None:
        """Among the rounds that both have played. Both runs must have the same horizon."""
        exact = min(self._exact, other._exact)
        found = [self._in_events(other, exact), self._in_stopping(other)]
        if not any(found):
            return self._in_fingerprints(other, exact)
        return min(filter(None, found), key=lambda difference: difference.earliest)

    def _in_events(self, other: "Trace", exact: int) -> Divergence | None:
        rounds = np.union1d(np.concatenate(self._rounds), np.concatenate(other._rounds))
        rounds = rounds[rounds <= exact]
        ours, theirs = self._events_in(rounds), other._events_in(rounds)
        if not len(differing := (ours != theirs).any(axis=1).nonzero()[0]):
            return None
        at = differing[0]
        proposers = (ours[at] // 2 != theirs[at] // 2).nonzero()[0].tolist()
        return Divergence(int(rounds[at]), int(rounds[at]), proposers[0] if proposers else None)

    def _events_in(self, rounds: Array) -> Array:
        changes = np.concatenate(self._rounds).searchsorted(rounds, side="right") - 1
        return np.asarray(np.concatenate(self._events)[changes])

    def _in_stopping(self, other: "Trace") -> Divergence | None:
        if self.stopped_after == other.stopped_after:
            return None
        first = 1 + min(at for at in (self.stopped_after, other.stopped_after) if at is not None)
        return Divergence(first, first) if first <= min(self.played, other.played) else None

    def _in_fingerprints(self, other: "Trace", exact: int) -> Divergence | None:
        agreed = 0
        for round in sorted(self._fingerprints.keys() & other._fingerprints.keys()):
            if self._fingerprints[round] != other._fingerprints[round]:
                # Within the exact rounds, only the rewards can have differed.
                return Divergence(1 + (max(agreed, exact) if exact < round else agreed), round)
            agreed = round
        return None
