"""Stepping one policy generator, and checking what it yields."""

import re
from collections.abc import Generator
from typing import Any

import numpy as np

from agent_client.interface import Array, Hold, Outcome, World
from agent_client.runtime.loader import Policy
from protocol.arrays import are_rankings, stray
from protocol.errors import RunError
from protocol.limits import MAX_HOLD
from protocol.messages import PASS
from protocol.usercode.tracebacks import describe_definition, describe_exception, describe_suspended

_PUBLIC = r"\b(winners|identity|arm_ranks|capacities|closed|matching)\b"


class PolicyError(RunError):
    """A policy raised, ended, or yielded something that is no proposal."""


class Runner:
    """One copy of a policy in its world."""

    def __init__(self, policy: Policy, world: World) -> None:
        self._policy = policy
        self.world = world
        self.central = policy.traits.feedback == "central"
        try:
            self._play = policy.function(world, **policy.arguments)
        except Exception as error:
            raise PolicyError(describe_exception(error)) from error
        if not isinstance(self._play, Generator):
            raise PolicyError(describe_definition(policy.function, "a policy must use `yield`"))
        self.send = self._play.send

    def step(self, outcome: Outcome | None) -> Hold:
        """Tell the policy its outcome (None at first), and return its next proposal."""
        if outcome:
            self.world.round += outcome.rounds
        try:
            proposal = self.send(outcome)  # type: ignore[arg-type]
        except (Exception, SystemExit) as error:
            raise self.failure(error) from error
        return self.read(proposal)

    def close(self) -> None:
        """Run the policy's `finally` blocks."""
        try:
            self._play.close()
        except (Exception, SystemExit) as error:
            raise self.failure(error) from error

    def failure(self, error: BaseException) -> PolicyError:
        if isinstance(error, StopIteration):
            what = f"the policy ended before round {self.world.round}; it must yield for ever"
            return PolicyError(describe_definition(self._policy.function, what))
        text = describe_exception(error)
        if (
            "NoneType" in text
            and (name := re.search(_PUBLIC, text))
            and self.world.identity is None
        ):
            level = self._policy.traits.feedback
            text += f'\n`{name[1]}` is None at {level} feedback: declare @policy(feedback="public")'
        return PolicyError(text)

    def read(self, proposal: Any) -> Hold:
        """What the policy yielded, checked."""
        rounds = 1
        if isinstance(proposal, Hold):
            proposal, rounds = proposal
            if not isinstance(rounds, (int, np.integer)) or rounds < 1:
                raise self._mistake(f"a hold lasts a whole number of rounds from 1, not {rounds!r}")
            rounds = min(int(rounds), MAX_HOLD)
        if self.central:
            return Hold(self._ranking(proposal, rounds), 1)
        return Hold(self._arm(PASS if proposal is None else proposal), rounds)

    def _arm(self, arm: object) -> int | Array:
        world = self.world
        if type(arm) is int and not world.shape and PASS <= arm < world.arms:
            return arm
        arms = self._integers(arm)
        if arms.shape != world.shape:
            if arms.shape:
                raise self._mistake(self._wrong_shape(arms.shape))
            arms = np.full(world.shape, arms)
        if (wrong := stray(arms, world.arms)) is not None:
            hint = "; that may be a lane, as axis=0 gives" * (world.arms <= wrong < world.lanes)
            raise self._mistake(f"there is no arm {wrong}: arms are 0 to {world.arms - 1}{hint}")
        return arms if world.shape else int(arms)

    def _ranking(self, ranking: object, rounds: object) -> Array:
        world = self.world
        if rounds != 1:
            raise self._mistake("a ranking cannot be held")
        arms = self._integers(ranking)
        if arms.shape != (due := (*world.shape, world.arms)):
            given = f"an array of shape {arms.shape}" if arms.shape else "one arm"
            raise self._mistake(f"it yielded {given} where a ranking of shape {due} is due")
        if not are_rankings(arms):
            hint = "; an argsort must run along axis=1" * bool(world.shape)
            raise self._mistake(f"a ranking lists each of arms 0 to {world.arms - 1} once{hint}")
        return arms

    def _wrong_shape(self, shape: tuple[int, ...]) -> str:
        world, given = self.world, f"it yielded an array of shape {shape}"
        hint = ""
        if shape == (*world.shape, world.arms):
            hint = '; a ranking needs @policy(feedback="central")'
        elif shape == (world.arms,):
            hint = "; that is a value for each arm, as axis=0 gives in place of axis=1"
        if not world.shape:
            return f"{given} where one arm is due{hint}"
        return f"{given} where one arm for each lane is due, shape {world.shape}{hint}"

    def _integers(self, value: object) -> Array:
        try:
            array = np.array(value)  # a copy: the policy may go on to change its own
        except ValueError:
            array = np.array(None)
        if array.dtype.kind not in "iu":
            if isinstance(value, Generator):
                name = getattr(value, "__name__", "…")
                raise self._mistake(
                    f"it yielded a generator where an arm is due: write `yield from {name}(…)`"
                )
            raise self._mistake(f"arms are whole numbers, not {value!r:.60}")
        return array

    def _mistake(self, what: str) -> PolicyError:
        return PolicyError(describe_suspended(self._play, f"in round {self.world.round}, {what}"))
