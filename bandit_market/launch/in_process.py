"""A run in one process, with no isolation: the engine and the policies trade arrays directly.

It makes the moves that real processes would make, so results and journals are the same.
"""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from dataclasses import replace
from itertools import chain, groupby, repeat
from operator import and_, not_
from typing import Any

import numpy as np

from agent_client.interface import AnyOutcome, Array, Hold, Outcome, PlatformOutcome, World
from agent_client.runtime.client import matching_of, read_start, short_label
from agent_client.runtime.exits import WHILE_CLOSING
from agent_client.runtime.lanes import Copies, SideBySide, plain_arms, plain_outcomes
from agent_client.runtime.loader import Policy
from agent_client.runtime.recorder import Outbox
from agent_client.runtime.stepping import PolicyError
from bandit_market.launch.job import Job, Played
from bandit_market.launch.policy_spec import PolicySpec
from bandit_market.launch.prints import labelled_prints
from market_server.play.engine import Engine, Move, Report
from market_server.play.header import Header
from market_server.play.journal import NoJournal
from market_server.play.run import Run
from market_server.serving.loop import stop_signals
from market_server.serving.server import printable_label, start_of
from protocol.arrays import ARM
from protocol.errors import InputError, RunError
from protocol.messages import LEVELS, PASS
from protocol.usercode.inspection import name_of, names_used
from protocol.usercode.tracebacks import came_from_user, describe_exception

log = logging.getLogger(__name__)

TICK_SECONDS = 0.1
SEARCH_SECONDS = 30.0  # for the trial in which a policy on lanes has failed
# What these do belongs to one agent, so a user's policy that names one is not stacked.
_OF_ONE_AGENT = {"Hold", "walk", "record", "print", "breakpoint"}
# These built-in policies never hold, and work with an identity for each lane.
_TAKE_IDENTITIES = {"ca_ucb", "ca_ts"}
# These are made once, since in a small market each step of a round counts.
_ONES, _NONES, _PASS = repeat(1), repeat(None), np.array(PASS)


def play_in_process(job: Job, progress: Callable[[float], None]) -> Played:
    """Play the job. SIGINT or SIGTERM makes it return the result so far."""
    team = Team(job.specs, job.header)
    with stop_signals(team.is_busy) as stop, ExitStack() as stack:
        if not all(spec.is_built_in for spec in job.specs):
            stack.enter_context(labelled_prints(team.speaker))
        stack.callback(team.close)
        run = job.begin(stack.enter_context(job.open_journal()))
        try:
            try:
                team.play(run, progress, stop.is_set, may_stack=not job.resumed)
            except _CannotStack:
                team.load_again()
                run.start_over(run.settings.lanes)
                team.play(run, progress, stop.is_set, may_stack=False)
        except PolicyError as error:
            raise _with_its_place(error, team, run, stop) from error
        except KeyboardInterrupt as error:
            slot, team.slot = team.slot, None
            if came_from_user(error):
                log.warning("%s%s", team.last_busy, describe_exception(error, "interrupted here"))
            if slot is None:  # the engine may be half way through a round
                raise
        team.slot = None
        return job.conclude(run)


class _CannotStack(Exception):
    """One copy for all agents has done something that only an agent's own copy can do."""


class Member:
    """One loaded policy. It plays a slot, or all of them if they are stacked."""

    # From `start` on:
    world: World
    hold: Hold

    def __init__(self, policy: Policy, holds: bool) -> None:
        self.policy, self.holds = policy, holds
        self.level = LEVELS[policy.traits.feedback]
        self.imports: AbstractContextManager[object] = policy.imports or nullcontext()
        self.outbox = Outbox()
        self.copies: Copies | None = None
        self._latest: Report | None = None

    def start(self, world: World) -> Hold:
        self.world, self._latest, self.outbox.rows = world, None, {}
        world._look = self._matching
        self.copies = Copies(self.policy, world, self.outbox, self.holds)
        with self.imports:
            self.hold = self.copies.start()
        return self.hold

    def step(self, report: Report) -> Hold:
        assert self.copies
        self._latest, outcome = report, self._outcome(report)
        with self.imports:
            self.hold = self.copies.player.step(outcome)
        return self.hold

    def move(self, hold: Hold) -> tuple[Move, bytes | None]:
        """With what the policy has recorded since its last one."""
        assert self.copies
        move = Move(hold.arm.astype(ARM).tobytes(), hold.rounds, self.copies.newly_stopped())
        return move, self.outbox.empty() if self.outbox.rows else None

    def close(self) -> None:
        copies, self.copies = self.copies, None
        if copies:
            with self.imports:
                copies.close()

    def _outcome(self, report: Report) -> AnyOutcome:
        rounds, blocked, rewards, winners, assigned, _, arm_rewards = report
        arm = self.hold.arm if assigned is None else assigned
        matched = (arm != _PASS) > blocked
        if self.level.all_agents:
            return PlatformOutcome(arm, rounds, matched, blocked, rewards, arm_rewards)
        if "winners" not in self.level.told:
            winners = None
        return Outcome(arm, rounds, matched, blocked, rewards, winners)

    def _matching(self) -> Array | None:
        latest = self._latest
        if latest is None or latest.winners is None or "winners" not in self.level.told:
            return None
        if latest.matching is None:
            self._latest = latest._replace(matching=matching_of(latest.winners, self.world))
            return self._matching()
        return latest.matching


class Team:
    """The policies of all slots, each loaded anew so that they share nothing."""

    def __init__(self, specs: Sequence[PolicySpec], header: Header) -> None:
        self.specs, self._header = specs, header
        self._members = self._load()
        self._run: Run | None = None
        self._stacked = False
        self._trial_ids: list[int] = []  # of the batch
        self.slot: int | None = None  # whose policy has the turn
        self.last_busy = ""  # who that was when `is_busy` last looked

    def drop(self) -> None:
        """Close copies whose play does not count, so that nothing is heard of them."""
        with labelled_prints(None):
            for member in self._members:
                with suppress(RunError):
                    member.close()

    def load_again(self) -> None:
        self.drop()
        self._members, self.slot = self._load(), None

    def play(
        self,
        run: Run,
        progress: Callable[[float], None],
        stopped: Callable[[], bool],
        *,
        may_stack: bool,
    ) -> None:
        self._run = run
        for slot, member in enumerate(self._members):
            label = printable_label(short_label(member.policy))
            run.check_needs(slot, label, member.policy.needs)
            run.join(slot, label, member.policy.horizon)
        stack = may_stack and self._can_stack()
        while not run.finished and not stopped():
            engine, ledger = run.engine, run.engine.ledger
            self.close()
            turn = self._begin_stacked(run) if stack else self._begin_apart(run)
            due_round, due_time = 0, 0.0
            while not engine.finished and not stopped():
                if engine.awaited:
                    turn()
                self.slot = None
                run.advance()
                if ledger.played >= due_round or time.monotonic() >= due_time:
                    due_round, due_time = (
                        ledger.played + ledger.room,
                        time.monotonic() + TICK_SECONDS,
                    )
                    progress(run.progress)
                    run.journal.tick()

    def close(self) -> None:
        """Let each policy run its `finally` blocks. What has been played need not be lost."""
        for slot, member in enumerate(self._members):
            self.slot = slot
            try:
                member.close()
            except RunError as error:
                log.warning("%s: %s%s", self._who(), WHILE_CLOSING, error)
        self.slot = None

    def is_busy(self) -> bool:
        """Whether a policy has the turn."""
        if speaker := self.speaker():
            self.last_busy = f"{speaker}: "
        return self.slot is not None

    def speaker(self) -> str:
        """Whose code is running, as far as there is a choice: "agent a, trial 3"."""
        if (slot := self.slot) is None or self._run is None:
            return ""
        words = [self._who()] if len(self._members) > 1 else []
        copies = self._members[slot].copies
        if self._header.settings.trials > 1 and copies and (lanes := copies.running()) is not None:
            ids = self._trial_ids
            first, last = 1 + ids[lanes[0] % len(ids)], 1 + ids[lanes[-1] % len(ids)]
            words.append(f"trial {first}" if first == last else f"trials {first} to {last}")
        return ", ".join(words)

    def _who(self) -> str:
        assert self._run
        return "all agents" if self._stacked else self._run.who(self.slot or 0)

    def _load(self) -> list[Member]:
        members = []
        for spec in self.specs:
            if (policy := spec.load()) is None:
                raise InputError("an outside command cannot play in-process")
            members.append(Member(policy.told(self._header.settings.rounds), self._header.holds))
        return members

    def _world(self, run: Run, slot: int) -> World:
        member, header = self._members[slot], run.journal.header
        start = start_of(header, run.batch, run.engine.markets, slot, member.level.told)
        return read_start(start, member.policy.traits.feedback)

    def _begin_apart(self, run: Run) -> Callable[[], None]:
        """Give each slot its own copies, and bring them to where the journal ends."""
        self._stacked, self._trial_ids = False, run.journal.header.trial_ids(run.batch)
        for slot, member in enumerate(self._members):
            self.slot = slot
            move, records = member.move(member.start(self._world(run, slot)))
            if not run.has_moved[slot]:
                run.submit(slot, move, records)
                continue
            round = 1
            for report, expected in run.history(slot):
                if report:
                    round += report.rounds
                    move, _ = member.move(member.step(report))
                if move != expected:
                    raise run.departure(slot, round)
        players = [member.copies and member.copies.player for member in self._members]
        sides = [player for player in players if isinstance(player, SideBySide)]
        if len(sides) == len(players) and not run.level.told:
            return lambda: self._plain_turn(run, sides)
        return lambda: self._turn(run)

    def _turn(self, run: Run) -> None:
        engine = run.engine
        for slot in sorted(engine.awaited):
            self.slot = slot
            member, report = self._members[slot], engine.report(slot)
            assert report
            run.submit(slot, *member.move(member.step(report)))

    def _plain_turn(self, run: Run, sides: list[SideBySide]) -> None:
        """While one-trial policies do not hold, the numbers of all agents are converted at once."""
        for side in sides:
            if side.holding:
                return self._turn(run)
        engine, members = run.engine, self._members
        arms, blocked = engine.arms.ravel().tolist(), engine.blocked.ravel().tolist()
        matched = map(not_, blocked)
        if PASS in arms:
            matched = map(and_, matched, map(PASS.__ne__, arms))
        rewards = engine.earned.ravel().tolist()
        outcomes = plain_outcomes(arms, _ONES, matched, blocked, rewards, _NONES)
        recorded = False
        proposals: list[Any] = []
        for slot, member in enumerate(members):
            self.slot = slot
            with member.imports:
                sides[slot].send(outcomes, proposals)
            if member.outbox.rows:
                recorded = True
        if not recorded and (chosen := plain_arms(proposals, engine.markets.arms)) is not None:
            return run.submit_all(chosen, 1)
        lanes = engine.markets.lanes
        for slot, member in enumerate(members):
            self.slot = slot
            own = proposals[slot * lanes : (slot + 1) * lanes]
            member.hold = sides[slot].read(own)
            run.submit(slot, *member.move(member.hold))
        return None

    def _can_stack(self) -> bool:
        """A policy on lanes that is not told who it is cannot tell other agents from other trials.

        A user's policy may fail to keep its lanes apart. With a single lane it is not stacked, so
        that a trial played alone shows that.
        """
        first, spec = self._members[0], self.specs[0]
        if len(self.specs) == 1 or len(set(self.specs)) > 1:
            return False
        traits, knows_itself = first.policy.traits, "identity" in first.level.told
        if spec.is_built_in:
            return (
                name_of(first.policy.function) in _TAKE_IDENTITIES if knows_itself else traits.lanes
            )
        if not traits.lanes or knows_itself:
            return False
        alone = self._header.settings.lanes == 1
        return not alone and not names_used(first.policy.function) & _OF_ONE_AGENT

    def _begin_stacked(self, run: Run) -> Callable[[], None]:
        """Let one copy play N agents × L trials as N·L lanes."""
        self._stacked, self._trial_ids = True, run.journal.header.trial_ids(run.batch)
        member, engine, ledger = self._members[0], run.engine, run.engine.ledger
        worlds = [self._world(run, slot) for slot in run.slots]
        built_in, agents = self.specs[0].is_built_in, len(worlds)
        began, earned_before, all_moved = 0, ledger.rewards, True
        if not built_in:
            member.holds = True  # so that a hold shows, and ends the stacking

        def submit(step: Callable[[Any], Hold], told: World | Report) -> None:
            nonlocal all_moved
            self.slot = 0
            try:
                arms, rounds = step(told)
            except PolicyError as error:
                raise _CannotStack from error
            if not built_in and (rounds > 1 or member.outbox.rows):
                raise _CannotStack
            if all_moved := len(engine.awaited) == agents:
                return run.submit_all(arms, rounds)
            # Built-in policies hold only in walks, which go on unchanged unless they are blocked.
            for slot in sorted(engine.awaited):
                run.submit(slot, Move(arms.reshape(agents, -1)[slot].astype(ARM).tobytes(), rounds))
            return None

        def turn() -> None:
            nonlocal began, earned_before
            # The engine's sums go back to each agent's own last move.
            rewards = engine.earned if all_moved else ledger.rewards - earned_before
            report = Report(ledger.played - began, engine.blocked.ravel(), rewards.ravel())
            if member.level.told:
                report = _told_to_all(report, engine)
            began, earned_before = ledger.played, ledger.rewards
            submit(member.step, report)

        submit(member.start, _stacked_world(worlds))
        if built_in and member.copies:
            member.copies.trust()
        return turn


def _stacked_world(worlds: list[World]) -> World:
    rngs = tuple(chain.from_iterable(world.rngs for world in worlds))
    stacked = replace(worlds[0], rngs=rngs, shape=(len(rngs),))
    if stacked.identity is not None:
        stacked.identity = np.arange(len(worlds)).repeat(worlds[0].lanes)  # type: ignore[assignment]
        for name in ("arm_ranks", "capacities", "closed"):
            setattr(stacked, name, np.concatenate([getattr(world, name) for world in worlds]))
    return stacked


def _told_to_all(report: Report, engine: Engine) -> Report:
    """The stacked report, with what the level tells beyond blocks and rewards."""
    first, agents = engine.report(0), engine.markets.agents
    assert first
    if first.winners is None:
        return report._replace(assigned=engine.arms.astype(ARM).ravel())
    matching = None if first.matching is None else np.concatenate([first.matching] * agents)
    return report._replace(winners=np.concatenate([first.winners] * agents), matching=matching)


def _with_its_place(error: PolicyError, team: Team, run: Run, stop: threading.Event) -> RunError:
    """The error, with the agent and the trial that it belongs to."""
    header, slot = run.journal.header, team.slot or 0
    team.slot, trials = None, run.settings.trials_of(run.batch)
    trial = trials[error.lane] if error.lane is not None else _search(error, team, run, stop)
    if trial is None:
        return RunError(f"{run.who(slot)}: {error}")
    number = 1 + header.trial_id(trial)
    place = f"trial {number}, " if run.settings.trials > 1 else ""
    placed = RunError(f"{place}{run.who(slot)}: {error}")
    placed.trial = number
    return placed


def _search(error: PolicyError, team: Team, run: Run, stop: threading.Event) -> int | None:
    """The first trial that fails at the same line when it is played alone, found by halving."""
    header, last_round = run.journal.header, run.engine.ledger.played
    deadline = time.monotonic() + SEARCH_SECONDS

    def fails(trials: range) -> bool:
        part = header.part(trials)
        again, other = Run(NoJournal(part)), Team(team.specs, part)

        def stopped() -> bool:
            late = stop.is_set() or time.monotonic() > deadline
            return late or again.engine.ledger.played > last_round

        try:
            other.play(again, lambda _: None, stopped, may_stack=False)
        except PolicyError as found:
            return str(found).partition(": ")[0] == str(error).partition(": ")[0]
        finally:
            other.drop()
        return False

    batch = run.settings.trials_of(run.batch)
    runs = [list(own) for _, own in groupby(batch, lambda trial: trial // header.trials_of_a_run)]
    parts = [range(own[0], own[-1] + 1) for own in runs]
    with labelled_prints(None):
        while trials := next(filter(fails, parts), None):
            if len(trials) == 1:
                return trials[0]
            parts = [trials[: len(trials) // 2], trials[len(trials) // 2 :]]
    return None
