"""Playing a policy on a batch's lanes, and cutting holds short without its noticing."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from itertools import repeat
from typing import Any, Protocol

import numpy as np

from agent_client.interface import Array, Hold, Outcome, World
from agent_client.runtime.loader import Policy
from agent_client.runtime.recorder import Outbox, Recorder
from agent_client.runtime.stepping import Runner
from protocol.arrays import stray

_MARKET = ("arm_ranks", "capacities", "closed")
_PLAIN = {int, np.int64}


class Player(Protocol):
    def step(self, outcome: Outcome | None) -> Hold: ...


class Copies:
    """As many copies of a policy as a batch takes, which together are one `player`."""

    def __init__(self, policy: Policy, batch: World, outbox: Outbox, holds: bool) -> None:
        self._policy, self._batch, self._outbox = policy, batch, outbox
        self._runners: list[Runner] = []
        whole: Player
        if not policy.traits.lanes:
            whole = SideBySide([self._copy(lane) for lane in range(batch.lanes)])
        elif len(groups := self._groups()) > 1:
            whole = ByMarket({self._copy(lanes): lanes for lanes in groups})
        else:
            whole = self._copy(groups[0])
        self.player = whole if holds else RoundByRound(whole)

    def close(self) -> None:
        """Close every copy, though one may fail to."""
        with ExitStack() as stack:
            for runner in reversed(self._runners):
                stack.callback(runner.close)

    def _groups(self) -> list[Array]:
        """The lanes that one copy can play together: all, unless it is told of several markets."""
        batch = self._batch
        if batch.identity is None or self._policy.traits.ranks_by_lane:
            return [np.arange(batch.lanes)]
        groups: dict[bytes, list[int]] = {}
        for lane in range(batch.lanes):
            told = b"".join(getattr(batch, name)[lane].tobytes() for name in _MARKET)
            groups.setdefault(told, []).append(lane)
        return list(map(np.array, groups.values()))

    def _copy(self, which: int | Array) -> Runner:
        """For one trial, or for several lanes."""
        batch, lanes, one_trial = self._batch, np.atleast_1d(which), isinstance(which, int)

        def matching() -> Any:
            if (seen := batch.matching) is None:
                return None
            return seen[which].tolist() if one_trial else seen[which]

        world = replace(
            batch,
            rngs=tuple(batch.rngs[lane] for lane in lanes),
            shape=() if one_trial else lanes.shape,
            _keep=Recorder(self._outbox, lanes, batch.lanes, one_trial),
            _look=matching,
        )
        if batch.identity is not None and not self._policy.traits.ranks_by_lane:
            for name in _MARKET:
                setattr(world, name, getattr(batch, name)[lanes[0]])
        self._runners.append(Runner(self._policy, world))
        return self._runners[-1]


class Piecewise:
    """Lets a player's hold be played in pieces, and reports it as one."""

    def __init__(self, inner: Player) -> None:
        self._inner = inner
        self.hold = Hold(None, 0)
        self._rounds, self._reward = 0, 0.0

    def step(self, piece: Outcome | None, blocked: bool = False) -> Hold:
        """What is left of the hold after this piece, or else the player's next one."""
        if piece:
            self._rounds += piece.rounds
            self._reward = self._reward + piece.reward
            if not blocked and self._rounds < self.hold.rounds:
                return Hold(self.hold.arm, self.hold.rounds - self._rounds)
            if self._rounds > piece.rounds:
                piece = piece._replace(rounds=self._rounds, reward=self._reward)
        self.hold = self._inner.step(piece)
        self._rounds, self._reward = 0, 0.0
        return self.hold


class RoundByRound:
    """Plays every hold one round at a time."""

    def __init__(self, inner: Player) -> None:
        self._inner = Piecewise(inner)

    def step(self, outcome: Outcome | None) -> Hold:
        return Hold(self._inner.step(outcome, bool(outcome and outcome.blocked.any())).arm, 1)


class ByMarket:
    """One copy of a policy on lanes per market. They hold for as long as the shortest wants."""

    def __init__(self, groups: dict[Runner, Array]) -> None:
        self._groups = {Piecewise(runner): lanes for runner, lanes in groups.items()}
        self._order = np.concatenate(list(groups.values())).argsort()

    def step(self, outcome: Outcome | None) -> Hold:
        holds = []
        for copy, lanes in self._groups.items():
            part = outcome and Outcome._make(v if isinstance(v, int) else v[lanes] for v in outcome)
            holds.append(copy.step(part, bool(part and part.blocked.any())))
        arms = np.concatenate([hold.arm for hold in holds])[self._order]
        return Hold(arms, min(hold.rounds for hold in holds))


class SideBySide:
    """One copy of a one-trial policy per lane. They hold for as long as the shortest wants.

    While none of them holds, their generators are stepped directly and checked all at once.
    """

    def __init__(self, runners: list[Runner]) -> None:
        self._runners = runners
        self._copies = [Piecewise(runner) for runner in runners]
        self._direct = [(runner.world, runner.send) for runner in runners]
        self._holding = True

    def step(self, outcome: Outcome | None) -> Hold:
        if outcome is None:
            holds = [copy.step(None) for copy in self._copies]
        elif self._holding:
            lanes = zip(self._copies, _by_lane(outcome), strict=True)
            holds = [copy.step(own, own.blocked) for copy, own in lanes]
        else:
            proposals, first = self._send(_by_lane(outcome)), self._runners[0]
            if not first.central and _PLAIN.issuperset(map(type, proposals)):
                arms = np.array(proposals)
                if arms.dtype.kind == "i" and stray(arms, first.world.arms) is None:
                    return Hold(arms, 1)
            holds = list(map(Runner.read, self._runners, proposals))
            for copy, hold in zip(self._copies, holds, strict=True):
                copy.hold = hold
        self._holding = any(copy.hold.rounds > 1 for copy in self._copies)
        return Hold(np.array([hold.arm for hold in holds]), min(hold.rounds for hold in holds))

    def _send(self, outcomes: Iterable[Outcome]) -> list[Any]:
        proposals: list[Any] = []
        try:
            for (world, send), outcome in zip(self._direct, outcomes, strict=False):
                world.round += 1
                proposals.append(send(outcome))
        except (Exception, SystemExit) as error:
            raise self._runners[len(proposals)].failure(error) from error
        return proposals


def _by_lane(outcome: Outcome) -> Iterable[Outcome]:
    """Each lane's outcome in plain numbers, made without a call to Python code."""
    arm, rounds, matched, blocked, reward, winners = outcome
    fields = arm.tolist(), repeat(rounds), matched.tolist(), blocked.tolist(), reward.tolist()
    seen = repeat(None) if winners is None else winners.tolist()
    make: Callable[..., Outcome] = tuple.__new__
    return map(make, repeat(Outcome), zip(*fields, seen, strict=False))
