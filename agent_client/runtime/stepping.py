"""Stepping one policy generator, and checking what it yields and what a platform returns."""

import re
from collections.abc import Generator
from typing import Any

import numpy as np

from agent_client.interface import AnyOutcome, Array, Hold, World
from agent_client.runtime.loader import Policy
from protocol.arrays import are_rankings, stray
from protocol.errors import RunError
from protocol.limits import MAX_HOLD
from protocol.messages import LEVELS, PASS, why_no_matching
from protocol.usercode.naming import USE_A_FILE
from protocol.usercode.tracebacks import (
    describe_definition,
    describe_exception,
    describe_return,
    describe_suspended,
)

_PUBLIC = r"\b(winners|identity|arm_ranks|capacities|closed|matching)\b"
_BY_NAME = r"\bsys\.modules\b|\b__main__\."


class PolicyError(RunError):
    """A policy raised, ended, or yielded something that is no proposal."""

    lane: int | None = None  # of the batch, if the mistake belongs to one


class Runner:
    """One copy of a policy in its world. It plays these `lanes` of its batch."""

    def __init__(self, policy: Policy, world: World, lanes: Array | None = None) -> None:
        self._policy = policy
        self.world = world
        self.lanes = np.arange(world.lanes) if lanes is None else lanes
        self.level = LEVELS[policy.traits.feedback]
        self.final: Hold | None = None  # once a platform has returned
        self.trusted = False  # if so, an array that it yields is taken as it is
        try:
            self._play = policy.function(world, **policy.arguments)
        except Exception as error:
            raise self._error(describe_exception(error)) from error
        if not isinstance(self._play, Generator):
            raise self._error(describe_definition(policy.function, "a policy must use `yield`"))
        self.send = self._play.send
        # A generator lets go of its frame as it returns.
        self._frame = getattr(self._play, "gi_frame", None) if self.level.all_agents else None

    @property
    def is_running(self) -> bool:
        return bool(getattr(self._play, "gi_running", False))

    def step(self, outcome: AnyOutcome | None) -> Hold:
        """Tell the policy its outcome (None at first), and return its next proposal."""
        if outcome:
            self.world.round += outcome.rounds
        try:
            proposal = self.send(outcome)  # type: ignore[arg-type]
        except (Exception, SystemExit) as error:
            if not (self.level.all_agents and isinstance(error, StopIteration)):
                raise self.failure(error) from error
            self.final = Hold(self._recommendation(error.value), MAX_HOLD)
            return self.final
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
            return self._error(describe_definition(self._policy.function, what))
        text = describe_exception(error)
        if "NoneType" in text or "not None" in text:
            text += self._why_none(text)
        if self._policy.is_pickled and (isinstance(error, NameError) or re.search(_BY_NAME, text)):
            text += f"\nif it works in your own process, a variable was not copied: {USE_A_FILE}"
        return self._error(text)

    def read(self, proposal: Any) -> Hold:
        """What the policy yielded, checked."""
        if self.trusted and type(proposal) is np.ndarray and proposal.shape:
            return Hold(proposal, 1)
        rounds = 1
        if isinstance(proposal, Hold):
            proposal, rounds = proposal
            if not isinstance(rounds, (int, np.integer)) or rounds < 1:
                raise self._mistake(f"a hold lasts a whole number of rounds from 1, not {rounds!r}")
            rounds = min(int(rounds), MAX_HOLD)
        if self.level.ranking:
            return Hold(self._ranking(proposal, rounds), 1)
        if self.level.all_agents:
            return Hold(self._arms_of_agents(proposal, "yielded"), rounds)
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
        self._check_range(arms)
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
            hint = "; an argsort must run along axis=1" if world.shape else ""
            raise self._mistake(f"a ranking lists each of arms 0 to {world.arms - 1} once{hint}")
        return arms

    def _arms_of_agents(self, given: object, verb: str) -> Array:
        """A platform's. On lanes, one arm for each agent serves all lanes."""
        world = self.world
        if isinstance(given, list | tuple):
            given = [PASS if arm is None else arm for arm in given]
        due = (*world.shape, world.agents)
        arms = np.array(PASS) if given is None else self._integers(given)
        if arms.shape != due:
            if arms.shape != (world.agents,):
                what = f"an array of shape {arms.shape}" if arms.shape else repr(given)
                raise self._mistake(
                    f"it {verb} {what} where an arm for each agent is due, shape {due}"
                )
            arms = np.tile(arms, (world.lanes, 1))
        self._check_range(arms)
        return arms.astype(np.intp, copy=False)

    def _recommendation(self, returned: object) -> Array:
        world = self.world
        if returned is None:
            raise self._mistake("the platform ended; it must return a matching, or yield for ever")
        arms = self._arms_of_agents(returned, "returned")
        assert world.capacities is not None and world.closed is not None
        seats = world.capacities.reshape(world.lanes, world.arms)
        closed = world.closed.reshape(world.lanes, world.agents, world.arms)
        for lane, chosen in enumerate(arms.reshape(world.lanes, world.agents)):
            if reason := why_no_matching(chosen, seats[lane], closed[lane]):
                raise self._mistake(f"what it returned is no matching: {reason}", lane)
        return arms

    def _check_range(self, arms: Array) -> None:
        world = self.world
        if (wrong := stray(arms, world.arms)) is None:
            return
        what = f"there is no arm {wrong}: arms are 0 to {world.arms - 1}"
        if world.arms <= wrong < world.lanes:
            what += "; that may be a lane, as axis=0 gives"
        raise self._mistake(what, int((arms == wrong).reshape(world.lanes, -1).any(1).argmax()))

    def _wrong_shape(self, shape: tuple[int, ...]) -> str:
        world, given = self.world, f"it yielded an array of shape {shape}"
        hint = ""
        if shape == (*world.shape, world.arms):
            hint = '; a ranking needs @policy(feedback="central")'
        elif shape == (world.arms,):
            hint = "; that is a value for each arm, as axis=0 gives in place of axis=1"
        if shape == (*world.shape, world.agents):
            hint += '; an arm for each agent needs @policy(feedback="platform")'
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

    def _why_none(self, text: str) -> str:
        """A further line for an error that may come from what the policy is not told."""
        if self.level.all_agents:
            if "arm_ranks" in text and self.world.arm_ranks is None:
                return "\n`arm_ranks` is None where arms learn: use `outcome.arm_reward`"
            if "arm_reward" in text and self.world.arm_ranks is not None:
                return "\n`arm_reward` is None unless arms learn: give --arm-policy leader"
        elif self.world.identity is None and (name := re.search(_PUBLIC, text)):
            level = self._policy.traits.feedback
            return f'\n`{name[1]}` is None at {level} feedback: declare @policy(feedback="public")'
        return ""

    def _mistake(self, what: str, lane: int | None = None) -> PolicyError:
        what = f"in round {self.world.round}, {what}"
        if getattr(self._play, "gi_frame", None):
            return self._error(describe_suspended(self._play, what), lane)
        if self._frame:
            return self._error(describe_return(self._frame, what), lane)
        return self._error(describe_definition(self._policy.function, what), lane)

    def _error(self, text: str, lane: int | None = None) -> PolicyError:
        """`lane` counts among this copy's own."""
        error = PolicyError(text)
        if lane is not None or len(self.lanes) == 1:
            error.lane = int(self.lanes[lane or 0])
        return error
