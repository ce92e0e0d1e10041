"""Stepping one policy generator, and checking what it yields."""

from collections.abc import Generator

import numpy as np

from agent_client.interface import Array, Hold, Outcome, World
from agent_client.runtime.blame import describe_definition, describe_exception, describe_suspended
from agent_client.runtime.loader import Policy
from protocol.arrays import are_rankings, stray
from protocol.errors import RunError
from protocol.limits import MAX_HOLD
from protocol.messages import PASS


class PolicyError(RunError):
    """A policy raised, ended, or yielded something that is no proposal."""


class Runner:
    """One copy of a policy in its world."""

    def __init__(self, policy: Policy, world: World) -> None:
        self._policy = policy
        self._world = world
        self._central = policy.traits.feedback == "central"
        try:
            self._play = policy.function(world, **policy.arguments)
        except Exception as error:
            raise PolicyError(describe_exception(error)) from error
        if not isinstance(self._play, Generator):
            raise PolicyError(describe_definition(policy.function, "a policy must use `yield`"))

    def step(self, outcome: Outcome | None) -> Hold:
        """Tell the policy its outcome (None at first), and return its next proposal."""
        if outcome:
            self._world.round += outcome.rounds
        try:
            proposal = self._play.send(outcome)  # type: ignore[arg-type]
        except StopIteration:
            what = f"the policy ended before round {self._world.round}; it must yield for ever"
            raise PolicyError(describe_definition(self._policy.function, what)) from None
        except (Exception, SystemExit) as error:
            raise PolicyError(describe_exception(error)) from error
        rounds = 1
        if isinstance(proposal, Hold):
            proposal, rounds = proposal
            if not isinstance(rounds, (int, np.integer)) or rounds < 1:
                raise self._mistake(f"a hold lasts a whole number of rounds from 1, not {rounds!r}")
            rounds = min(int(rounds), MAX_HOLD)
        if self._central:
            return Hold(self._ranking(proposal, rounds), 1)
        return Hold(self._arm(PASS if proposal is None else proposal), rounds)

    def _arm(self, arm: object) -> int | Array:
        world = self._world
        if type(arm) is int and not world.shape and PASS <= arm < world.arms:
            return arm
        arms = self._integers(arm)
        if arms.shape != world.shape:
            if arms.shape:
                raise self._mistake(f"a proposal has shape {world.shape}, not {arms.shape}")
            arms = np.full(world.shape, arms)
        if (wrong := stray(arms, world.arms)) is not None:
            raise self._mistake(f"there is no arm {wrong}: arms are 0 to {world.arms - 1}")
        return arms if world.shape else int(arms)

    def _ranking(self, ranking: object, rounds: object) -> Array:
        world = self._world
        if rounds != 1:
            raise self._mistake("a ranking cannot be held")
        arms = self._integers(ranking)
        if arms.shape != (*world.shape, world.arms) or not are_rankings(arms):
            raise self._mistake(f"a ranking lists each of arms 0 to {world.arms - 1} once")
        return arms

    def _integers(self, value: object) -> Array:
        try:
            array = np.array(value)  # a copy: the policy may go on to change its own
        except ValueError:
            array = np.array(None)
        if array.dtype.kind not in "iu":
            raise self._mistake(f"arms are whole numbers, not {value!r:.60}")
        return array

    def _mistake(self, what: str) -> PolicyError:
        return PolicyError(describe_suspended(self._play, f"in round {self._world.round}, {what}"))
