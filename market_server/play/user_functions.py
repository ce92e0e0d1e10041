"""Calling the user's rewards function, arm policy and measures, and checking what they return.

Holds and lanes decide how the calls are grouped and how many there are, so a function must depend
on its argument alone. To catch one that does not, calls number 1, 2, 4, 8 and so on are repeated.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any, Literal

import numpy as np

from market_server.markets.market import Market
from market_server.play.lane_markets import Array, LaneMarkets
from market_server.play.measures import Scope
from protocol.errors import InputError, RunError
from protocol.messages import PASS
from protocol.usercode.code import UserCode, UserFunction
from protocol.usercode.tracebacks import describe_exception

Side = Literal["agents", "arms"]

LARGEST = 1e100  # of a reward or a measure, so that no sum or square of them overflows
CHANGES_SCOPE = "returned one number at times, and at other times one for each agent"
_KEEPS_STATE = "gave two answers to the same question: it must keep no state"
_NUMBERS = {bool, int, float, np.bool, np.int64, np.float64}
_REMEMBERED = 2**23  # bytes, of a measure's answers


class _Caller:
    def __init__(self, code: UserCode) -> None:
        self._function = UserFunction(code)
        self.imports = self._function.imports  # enter them around the calls
        self._calls = 0

    def _is_probed(self) -> bool:
        """Count a call, and say whether it is one to repeat."""
        self._calls += 1
        return not self._calls & (self._calls - 1)

    def _mistake(self, what: str) -> InputError:
        return InputError(self._function.mistake(what))

    def _numbers(self, returned: Any) -> Array:
        try:
            numbers = np.asarray(returned)
        except ValueError:
            numbers = np.asarray(None)
        if numbers.dtype.kind not in "biuf":
            raise self._mistake(f"must return numbers, and returned {_brief(returned)}")
        return numbers.astype(float, copy=False)


class Draw:
    """What a rewards function is given: read-only arrays of one shape, an element for each match.

    Attributes:
        mean: The mean of the agent at the arm.
        uniform: The common random number of the trial, agent and round, strictly between 0 and 1.
        agent: The agent, from 0.
        arm: The arm, from 0.
        round: The round, from 1.
        side: "agents", or "arms" for what an arm that learns gets from the agent. Then `mean` is
            the arm's mean.
    """

    def __init__(
        self, means: Array, uniforms: Array, arms: Array, first_round: int, side: str, at: Array
    ) -> None:
        # Of (agents, lanes), the pairs `at` are matched, in each of the rounds that `uniforms` has.
        self._arms, self._first_round, self._at = arms, first_round, at
        self._rounds = uniforms.shape[-1]
        self.side = side
        self.mean = self._by_round(means.take(at))
        self.uniform = _read_only(uniforms.reshape(means.size, -1).take(at, 0).ravel())

    @cached_property
    def agent(self) -> Array:
        return self._by_round(self._at // self._arms.shape[1])

    @cached_property
    def arm(self) -> Array:
        return self._by_round(self._arms.take(self._at))

    @cached_property
    def round(self) -> Array:
        return _read_only(self._first_round + np.arange(self.mean.size) % self._rounds)

    def _by_round(self, values: Array) -> Array:
        return _read_only(values if self._rounds == 1 else values.repeat(self._rounds))


class UserRewards(_Caller):
    def __init__(self, code: UserCode, side: Side) -> None:
        super().__init__(code)
        self._side = side

    def sample(self, means: Array, uniforms: Array, arms: Array, first_round: int) -> Array:
        """(agents, lanes, rounds), as `uniforms` is. A mean of NaN earns nothing."""
        rewards = np.zeros((means.size, uniforms.shape[-1]))
        if len(at := (means == means).ravel().nonzero()[0]):
            draw = Draw(means, uniforms, arms, first_round, self._side, at)
            values = self._call(draw).reshape(len(at), -1)
            rewards[at] = values
            if self._is_probed():
                # A part of the same elements, in another order.
                part = slice(None, len(at) // 2 - 1 if len(at) > 1 else None, -1)
                again = Draw(means, uniforms[..., -1:], arms, draw.round[-1], self._side, at[part])
                if not np.allclose(self._call(again), rewards[at[part], -1], rtol=1e-6, atol=1e-9):
                    raise self._mistake(
                        "gave two rewards for the same draw: it must work element by element, keep"
                        " no state, and take its randomness from draw.uniform"
                    )
        return rewards.reshape(uniforms.shape)

    def _call(self, draw: Draw) -> Array:
        with self.imports:
            values = self._numbers(self._function(draw))
        if values.shape != draw.mean.shape:
            raise self._mistake(
                f"returned the shape {values.shape}, and must return a reward for each element of"
                f" draw.mean, which has the shape {draw.mean.shape}"
            )
        if not (sizes := np.abs(values))[at := sizes.argmax()] < LARGEST:  # argmax finds a NaN
            raise self._mistake(
                f"returned {values[at]} for agent {draw.agent[at]} at arm {draw.arm[at]} in round"
                f" {draw.round[at]}; a reward must be finite, and below {LARGEST:g} in size"
            )
        return values


@dataclass(frozen=True, kw_only=True)
class Arm:
    """What an arm policy is given, in a round in which the arm has more proposers than seats.

    Attributes:
        index: Which arm this is, from 0.
        seats: How many agents it can take.
        proposers: The agents that propose to it and are not refused, in rising order.
        round: The round, from 1.
        matches: (agents,): how often it has taken each agent.
        rewards: (agents,): the sum of its own rewards from each agent.
    """

    index: int
    seats: int
    proposers: list[int]
    round: int
    matches: Array
    rewards: Array
    _seed: Callable[[], int] = field(repr=False)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Its randomness, which depends on the run's seed, the trial, the arm and the round."""
        return np.random.default_rng(self._seed())


class UserArmPolicy(_Caller):
    def taken(self, arm: Callable[[], Arm], proposers: list[int], seats: int) -> set[int]:
        """Call it within `imports`. `arm` makes the argument, anew for each call."""
        taken = self._call(arm(), proposers, seats)
        if self._is_probed() and self._call(arm(), proposers, seats) != taken:
            raise self._mistake(f"{_KEEPS_STATE}, and take its randomness from arm.rng")
        return taken

    def _call(self, arm: Arm, proposers: list[int], seats: int) -> set[int]:
        returned = self._function(arm)
        if isinstance(returned, np.ndarray):
            returned = returned.tolist()
        if isinstance(returned, Iterable) and not isinstance(returned, list | str | bytes):
            try:
                returned = list(returned)
            except Exception as error:  # a generator runs the user's code only now
                raise RunError(describe_exception(error)) from error
        if not isinstance(returned, list) or not all(map(_is_whole, returned)):
            problem = f"returned {_brief(returned)}; it must return a list of agents"
        elif others := (taken := set(returned)).difference(proposers):
            problem = f"took agent {min(others)}, who did not propose: only {proposers} did"
        elif len(taken) < len(returned):
            problem = f"took an agent twice: {_brief(returned)}"
        elif len(taken) > seats:
            problem = f"took {len(taken)} agents, and the arm can take only {seats}"
        else:
            return taken
        raise self._mistake(f"{problem} (arm {arm.index}, round {arm.round})")


@dataclass(frozen=True, slots=True)
class Now:
    """What a measure is given: one round of one trial. The arrays are (agents,) and read-only.

    Attributes:
        market: The trial's market.
        proposals: The arm that each agent proposed to, or -1 for a pass.
        blocked: Whether the arm turned the agent away.
        matching: The arm that each agent got, or -1.
        previous: The matching of the round before. In round 1 it is all -1.
    """

    market: Market
    proposals: Array
    blocked: Array
    matching: Array
    previous: Array


class UserMeasure(_Caller):
    """Sums the user's function over the rounds of a batch. Equal rounds take one call."""

    def __init__(self, code: UserCode, markets: LaneMarkets) -> None:
        super().__init__(code)
        self._markets = markets
        self._previous = np.full((1, markets.lanes, markets.agents), PASS, np.int16)
        # A round is a row: its market, each agent's event, and the matching before it.
        self._row = np.dtype((np.void, 2 * (1 + 2 * markets.agents)))
        self._known: dict[bytes, int] = {}  # by row, its place in `_answers`
        self._answers = np.zeros((0, 0))
        self._sums: Array | None = None
        self.scope: Scope | None = None

    @property
    def value(self) -> Array | None:
        """(rows, lanes)"""
        return None if self._sums is None else (self._sums[0] + self._sums[1]).T

    def add(self, rounds: Array, events: Array) -> None:
        """Count stretches of so many rounds. `events` are the ledger's."""
        events = events.swapaxes(1, 2).astype(np.int16)
        matchings = np.where(events & 1, PASS, events >> 1)
        previous = np.concatenate([self._previous, matchings[:-1]])
        self._previous = matchings[-1:]
        # After a stretch's first round, the round before has the stretch's own matching.
        longer = rounds > 1
        weights = np.concatenate([np.ones(len(rounds)), rounds[longer] - 1])
        events = np.concatenate([events, events[longer]])
        previous = np.concatenate([previous, matchings[longer]])
        which = np.broadcast_to(
            self._markets.which.astype(np.int16)[:, None], (*events.shape[:2], 1)
        )
        rows = np.ascontiguousarray(np.concatenate([which, events, previous], axis=-1))
        values = self._look_up(rows.reshape(-1, rows.shape[-1])).reshape(*rows.shape[:2], -1)
        # On two grids sums are exact, so they are the same however holds cut up the rounds.
        coarse = np.rint(values * 2.0**16) / 2.0**16
        fine = np.rint((values - coarse) * 2.0**48) / 2.0**48
        sums = np.tensordot(weights, np.stack([coarse, fine], axis=1), 1)
        self._sums = sums if self._sums is None else self._sums + sums

    def keep_scope(self, scope: Scope | None) -> None:
        if self.scope not in (None, scope):
            raise self._mistake(CHANGES_SCOPE)
        self.scope = scope

    def forget(self) -> None:
        """Free the memory of its answers."""
        self._known, self._answers = {}, np.zeros((0, 0))

    def _look_up(self, rows: Array) -> Array:
        if len(self._known) * (100 + self._row.itemsize) + self._answers.nbytes > _REMEMBERED:
            self.forget()
        known, old = self._known, len(self._known)
        keys: list[Any] = rows.view(self._row).ravel().tolist()
        places = np.array([known.setdefault(key, len(known)) for key in keys])
        if len(known) > old:
            fresh = np.flatnonzero(places >= old)
            firsts = fresh[np.unique(places[fresh], return_index=True)[1]]
            answers = self._ask(rows[firsts].astype(np.intp))
            self._answers = np.concatenate([self._answers, answers]) if old else answers
        return np.asarray(self._answers.take(places, 0))

    def _ask(self, rows: Array) -> Array:
        """(rows, 1) or (rows, agents)"""
        events, previous = np.split(rows[:, 1:], 2, axis=1)
        blocked = events & 1 == 1
        fields = events >> 1, blocked, np.where(blocked, PASS, events >> 1), previous
        markets = map(self._markets.distinct.__getitem__, rows[:, 0].tolist())
        answers = []
        with self.imports:
            for now in map(Now, markets, *map(_read_only, fields)):
                answers.append(answer := self._call(now))
                if self._is_probed() and not np.array_equal(self._call(now), answer, True):
                    raise self._mistake(f"{_KEEPS_STATE}, and use no randomness")
        values = np.array(answers, float).reshape(len(rows), -1)
        if not (sizes := np.abs(values)).flat[at := sizes.argmax()] < LARGEST:
            raise self._mistake(
                f"returned {values.flat[at]} for the matching"
                f" {_brief(fields[2][at // values.shape[1]].tolist())}; a measure must be finite,"
                f" and below {LARGEST:g} in size"
            )
        return values

    def _call(self, now: Now) -> Any:
        answer = self._function(now)
        scope: Scope = "trial"
        if type(answer) not in _NUMBERS:
            answer = self._numbers(answer).copy()
            if answer.shape not in ((), (agents := self._markets.agents,)):
                raise self._mistake(
                    f"returned the shape {answer.shape}, and must return one number, or one for"
                    f" each of the {agents} agents"
                )
            scope = "agent" if answer.shape else "trial"
        if scope != self.scope:
            self.keep_scope(scope)
        return answer


def _is_whole(value: Any) -> bool:
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


def _read_only(values: Array) -> Array:
    values.setflags(write=False)
    return values


def _brief(value: Any) -> str:
    return " ".join(f"{value!r:.60}".split())
