"""Playing a policy on a batch's lanes, and cutting holds short without its noticing."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import repeat
from typing import Any, Protocol

import numpy as np

from agent_client.interface import AnyOutcome, Array, Hold, Outcome, PlatformOutcome, World
from agent_client.runtime.loader import Policy
from agent_client.runtime.recorder import Outbox, Recorder
from agent_client.runtime.stepping import Runner
from protocol.arrays import stray
from protocol.messages import LEVELS, PASS

_MARKET = ("arm_ranks", "capacities", "closed")
_PLAIN = {int, np.int64}
_FEW = 20  # numbers, which Python checks more quickly than NumPy


class Player(Protocol):
    def step(self, outcome: Any) -> Hold: ...


class Copies:
    """As many copies of a policy as a batch takes. Once started, they are one `player`."""

    player: Player

    def __init__(self, policy: Policy, batch: World, outbox: Outbox, holds: bool) -> None:
        self._policy, self._batch, self._outbox, self._holds = policy, batch, outbox, holds
        self._platform = LEVELS[policy.traits.feedback].all_agents
        self._runners: list[Runner] = []
        self._going: list[Runner] = []  # a platform's copies that have yet to be seen to return
        self._starting: Array | None = None  # the lanes of the copy that is being made

    def start(self) -> Hold:
        """Make the copies, and return their first proposal."""
        whole: Player
        lanes = range(self._batch.lanes)
        if self._policy.traits.lanes:
            runners = [self._copy(group) for group in self._groups()]
            whole = runners[0] if len(runners) == 1 else ByMarket(runners)
        elif self._platform:
            whole = Platforms([self._copy(lane) for lane in lanes])
        else:
            whole = SideBySide([self._copy(lane) for lane in lanes])
        self.player = whole if self._holds else RoundByRound(whole)
        self._going = self._runners if self._platform else []
        return self.player.step(None)

    def trust(self) -> None:
        """Stop checking the arrays that they yield. It is for built-in policies."""
        for runner in self._runners:
            runner.trusted = True

    def newly_stopped(self) -> bytes | None:
        """A flag for each lane in which a platform has returned since the last call, if any has."""
        if not self._going or not (done := [each for each in self._going if each.final]):
            return None
        self._going = [runner for runner in self._going if not runner.final]
        flags = np.zeros(self._batch.lanes, bool)
        for runner in done:
            flags[runner.lanes] = True
        return flags.tobytes()

    def running(self) -> Array | None:
        """The lanes of the copy whose own code is running now, if there is one."""
        return next((each.lanes for each in self._runners if each.is_running), self._starting)

    def close(self) -> None:
        """Close every copy, though one may fail to."""
        with ExitStack() as stack:
            for runner in reversed(self._runners):
                stack.callback(runner.close)

    def _groups(self) -> list[Array]:
        """The lanes that one copy can play together: all, unless it is told of several markets."""
        batch = self._batch
        if batch.closed is None or self._policy.traits.ranks_by_lane:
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
        for name in _MARKET:
            if (told := getattr(batch, name)) is not None and not self._policy.traits.ranks_by_lane:
                setattr(world, name, told[lanes[0]])
        self._starting = lanes
        self._runners.append(Runner(self._policy, world, lanes))
        self._starting = None
        return self._runners[-1]


class Piecewise:
    """Lets a player's hold be played in pieces, and reports it as one."""

    def __init__(self, inner: Player) -> None:
        self._inner = inner
        self.hold = Hold(None, 0)
        self._so_far: AnyOutcome | None = None

    def step(self, piece: AnyOutcome | None, blocked: bool = False) -> Hold:
        """What is left of the hold after this piece, or else the player's next one."""
        if piece:
            if self._so_far:
                piece = _joined(self._so_far, piece)
            if not blocked and piece.rounds < self.hold.rounds:
                self._so_far = piece
                return Hold(self.hold.arm, self.hold.rounds - piece.rounds)
        self._so_far = None
        self.hold = self._inner.step(piece)
        return self.hold


def _joined(earlier: Any, later: AnyOutcome) -> AnyOutcome:
    arm, rounds, matched, blocked, reward, last = later
    if type(later) is PlatformOutcome and last is not None:
        last = earlier.arm_reward + last
    return type(later)(
        arm, earlier.rounds + rounds, matched, blocked, earlier.reward + reward, last
    )


class RoundByRound:
    """Plays every hold one round at a time."""

    def __init__(self, inner: Player) -> None:
        self._inner = Piecewise(inner)

    def step(self, outcome: AnyOutcome | None) -> Hold:
        return Hold(self._inner.step(outcome, bool(outcome and outcome.blocked.any())).arm, 1)


class ByMarket:
    """One copy of a policy on lanes per market. They hold for as long as the shortest wants."""

    def __init__(self, runners: list[Runner]) -> None:
        self._groups = {Piecewise(runner): runner.lanes for runner in runners}
        self._order = np.concatenate([runner.lanes for runner in runners]).argsort()

    def step(self, outcome: Outcome | None) -> Hold:
        holds = []
        for copy, lanes in self._groups.items():
            part = outcome and Outcome._make(v if isinstance(v, int) else v[lanes] for v in outcome)
            holds.append(copy.step(part, bool(part and part.blocked.any())))
        arms = np.concatenate([hold.arm for hold in holds])[self._order]
        return Hold(arms, min(hold.rounds for hold in holds))


class Platforms:
    """One copy of a one-trial platform per lane. They hold for as long as the shortest wants."""

    def __init__(self, runners: list[Runner]) -> None:
        self._copies = [(runner, Piecewise(runner)) for runner in runners]

    def step(self, outcome: PlatformOutcome | None) -> Hold:
        if outcome is None:
            holds = [copy.step(None) for _, copy in self._copies]
        else:
            arm, rounds, matched, blocked, reward, arm_reward = outcome
            holds, cut = [], blocked.any(axis=1).tolist()
            for lane, (runner, copy) in enumerate(self._copies):
                if runner.final:
                    holds.append(runner.final)
                    continue
                drawn = None if arm_reward is None else arm_reward[lane]
                own = arm[lane], rounds, matched[lane], blocked[lane], reward[lane], drawn
                holds.append(copy.step(PlatformOutcome(*own), cut[lane]))
        return _together(holds)


class SideBySide:
    """One copy of a one-trial policy per lane. They hold for as long as the shortest wants.

    While none of them holds, their generators are stepped directly and checked all at once.
    """

    def __init__(self, runners: list[Runner]) -> None:
        self._runners = runners
        self._copies = [Piecewise(runner) for runner in runners]
        self._direct = [(runner.world, runner.send) for runner in runners]
        self.holding = True

    def step(self, outcome: Outcome | None) -> Hold:
        if outcome is None:
            return self._noted([copy.step(None) for copy in self._copies])
        winners = repeat(None) if outcome.winners is None else outcome.winners.tolist()
        arm, rounds, matched, blocked, reward, _ = outcome
        fields = arm.tolist(), repeat(rounds), matched.tolist(), blocked.tolist(), reward.tolist()
        outcomes = plain_outcomes(*fields, winners)
        if self.holding:
            lanes = zip(self._copies, outcomes, strict=True)
            return self._noted([copy.step(own, own.blocked) for copy, own in lanes])
        proposals: list[Any] = []
        self.send(outcomes, proposals)
        first = self._runners[0]
        if (
            not first.level.ranking
            and (arms := plain_arms(proposals, first.world.arms)) is not None
        ):
            return Hold(arms, 1)
        return self.read(proposals)

    def send(self, outcomes: Iterator[Outcome], proposals: list[Any]) -> None:
        """While none holds: give each copy the next outcome, and append what it yields."""
        before = len(proposals)
        try:
            for world, send in self._direct:
                world.round += 1
                proposals.append(send(next(outcomes)))
        except (Exception, SystemExit) as error:
            raise self._runners[len(proposals) - before].failure(error) from error

    def read(self, proposals: list[Any]) -> Hold:
        """Check what `send` gave, one by one."""
        holds = list(map(Runner.read, self._runners, proposals))
        for copy, hold in zip(self._copies, holds, strict=True):
            copy.hold = hold
        return self._noted(holds)

    def _noted(self, holds: list[Hold]) -> Hold:
        self.holding = any(copy.hold.rounds > 1 for copy in self._copies)
        return _together(holds)


def plain_outcomes(*fields: Iterable[Any]) -> Iterator[Outcome]:
    """Each lane's outcome in plain numbers, made without a call to Python code."""
    make: Callable[..., Outcome] = tuple.__new__
    return map(make, repeat(Outcome), zip(*fields))  # noqa: B905 (a keyword is slow here)


def plain_arms(proposals: list[Any], arms: int) -> Array | None:
    """The proposals as an array, if each is a plain number that is an arm or a pass."""
    if not _PLAIN.issuperset(map(type, proposals)):
        return None
    if len(proposals) <= _FEW:
        return np.array(proposals) if min(proposals) >= PASS and max(proposals) < arms else None
    chosen = np.array(proposals)
    return chosen if chosen.dtype.kind == "i" and stray(chosen, arms) is None else None


def _together(holds: list[Hold]) -> Hold:
    return Hold(np.array([hold.arm for hold in holds]), min(hold.rounds for hold in holds))
