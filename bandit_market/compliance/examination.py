"""The course of a check: which batches are played, and what each of them settles."""

import math
import secrets
from contextlib import ExitStack
from itertools import product

from agent_client.runtime.loader import Policy
from bandit_market.compliance import scenes
from bandit_market.compliance.audit import estimated_index, first_departure
from bandit_market.compliance.comparison import lane_difference, replay_difference
from bandit_market.compliance.doubts import Habits, placed
from bandit_market.compliance.line import Connect
from bandit_market.compliance.referee import Record, Referee
from bandit_market.compliance.report import Report
from bandit_market.compliance.rules import AGENT_RULES, Violation
from bandit_market.compliance.scenes import AGENTS, ARMS, PLAIN, Batch, Scene
from bandit_market.compliance.schedule import Schedule
from bandit_market.compliance.subject import NAMES, Subject
from protocol.messages import End, Feedback

_ROUNDS_AFTER_REJOIN = 20
_STALL_SECONDS = 0.2
_FRESH = "in a new process: it uses something other than its seed, such as global randomness"
_LATER = "in a later batch: it keeps something from one batch to the next"
_REJOINED = "after `rejoin`: it did not forget everything"


class Examination:
    """Fills in a report. `policy` is None for an outside command."""

    def __init__(
        self, connect: Connect, policy: Policy | None, report: Report, seed: int, timeout: float
    ) -> None:
        self._connect, self._policy, self._report = connect, policy, report
        self._seed, self._timeout = seed, timeout
        self._lines = ExitStack()
        self._team: list[Subject] = []
        self._habits = Habits()
        self._polite = self._aware = False

    def run(self, schedule: Schedule | None = None, stall: float = _STALL_SECONDS) -> Report:
        report = self._report
        try:
            with self._lines:
                first, rejoined = self._play_first(schedule, stall)
                self._hire(AGENTS, report.feedback)
                if violation := self._replay(first, rejoined):
                    report.settle(violation=violation)  # such play says nothing about lanes
                else:
                    report.settle("replay")
                    violation = self._regroup(first) or self._go_further()
                    report.settle("independence", violation=violation)
                report.settle(*AGENT_RULES.keys() - {"exit", "replay", "independence"})
                self._dismiss(finished=True)
            report.settle("exit")
        except Violation as violation:
            report.settle(violation=violation)
        if not report.violations:
            report.warnings += self._habits.warnings(self._policy, report.rounds)
        return report

    def _play_first(self, schedule: Schedule | None, stall: float) -> tuple[Record, Record]:
        report, rounds = self._report, self._report.rounds
        report.feedback = self._hire(AGENTS, "own" if schedule else None)
        report.needs = tuple(sorted(self._team[0].needs))
        report.settle("version", "feedback", "seat", "needs")
        first = self._play(PLAIN, PLAIN.trials, rounds, stall)
        if schedule:
            reached = {stage.rule for stage in schedule.stages(AGENTS, ARMS, rounds)}
            report.settle(*reached, violation=first_departure(schedule, first))
        self._size_up(first)
        self._recast(AGENTS)
        rejoined = self._play(PLAIN, PLAIN.trials, min(rounds, _ROUNDS_AFTER_REJOIN))
        self._dismiss(finished=False)
        return first, rejoined

    def _size_up(self, first: Record) -> None:
        # A policy that opens with index estimation may count on the others to join in.
        plays = product(range(AGENTS), range(len(first.trials)))
        indices = (estimated_index(first.turns(*play), AGENTS, ARMS) for play in plays)
        self._polite = not self._team[0].central and all(indices)
        # Only an agent that declares something of wider markets can be held to know of them.
        by_lane = self._policy and self._policy.traits.ranks_by_lane
        self._aware = bool(by_lane or self._team[0].needs - {"unit-means"})

    def _replay(self, first: Record, rejoined: Record) -> Violation | None:
        """The order narrows down the cause: each comparison rules out those before it."""
        return (
            replay_difference(first, self._again(first, first.trials), _FRESH)
            or replay_difference(first, self._again(first, first.trials), _LATER)
            or replay_difference(first, rejoined, _REJOINED)
        )

    def _go_further(self) -> Violation | None:
        return next(filter(None, map(self._visit, self._further_scenes())), None)

    def _further_scenes(self) -> list[Scene]:
        """Other markets, and then other company."""
        subject = self._team[0]
        wider = [scenes.SEATS, scenes.REFUSALS]
        if not self._aware:
            wider = list(map(scenes.in_one_market, wider))
        if (subject.version, subject.level) != (1, "public"):  # which is told of one market
            wider.insert(0, scenes.FRESH)
        return [s for s in (*wider, *scenes.AMONG_STRANGERS) if s.ruled_out_by not in subject.needs]

    def _visit(self, scene: Scene) -> Violation | None:
        """What the agent may never meet, or could not have known of, earns only a warning."""
        among_strangers = scene.seat is not None
        if len(scene.markets[0].agents) != AGENTS:
            self._dismiss(finished=True)  # no run changes its size, even at a restart
        self._recast(1 if among_strangers else AGENTS)
        binding = self._aware and not among_strangers
        try:
            first = self._play(scene, scene.trials, math.ceil(scene.share * self._report.rounds))
            binding = self._aware or among_strangers  # it has shown that it can play these trials
            if scene.afresh:
                self._dismiss(finished=True)
                self._recast(1)
            violation = self._regroup(first)
        except Violation as broken:
            if binding:
                raise placed(broken, scene) from None
            violation, self._team = broken, []
        if violation and not binding:
            self._habits.stumble(scene, violation)
            return None
        return violation and placed(violation, scene)

    def _regroup(self, first: Record) -> Violation | None:
        for when, trials in first.scene.regroupings():
            if leak := lane_difference(first, self._again(first, trials), when):
                # Randomness that is not from the seed may show only now, and would look the same.
                where = "in a later batch: it uses global randomness, or keeps something"
                return replay_difference(first, self._again(first, first.trials), where) or leak
        return None

    def _again(self, first: Record, trials: Batch) -> Record:
        return self._play(first.scene, trials, len(first.messages))

    def _play(self, scene: Scene, trials: Batch, rounds: int, stall: float = 0) -> Record:
        record = Referee(self._team, self._seed, self._polite).play(scene, trials, rounds, stall)
        self._habits.watch(record)
        return record

    def _hire(self, copies: int, level: Feedback | None) -> Feedback:
        """Fresh copies take over, and say hello. Without `level`, the first one sets it."""
        self._lines.close()
        claims = [secrets.token_hex(16) for _ in range(copies)]
        lines = self._lines.enter_context(self._connect(claims))
        seated = zip(NAMES, lines, claims, strict=False)
        self._team = [Subject(*each, self._timeout) for each in seated]
        for subject in self._team:
            level = subject.hello(level)
        return self._team[0].level

    def _recast(self, copies: int) -> None:
        """Begin new sessions: within one, an agent may count on its seat and on no more lanes."""
        if len(self._team) < copies:
            self._hire(copies, self._report.feedback)
            return
        self._dismiss(finished=True, keep=copies)
        for subject in self._team:
            subject.rejoin()

    def _dismiss(self, finished: bool, keep: int = 0) -> None:
        leaving, self._team = self._team[keep:], self._team[:keep]
        for subject in leaving:
            subject.answer(End(subject.seq, finished))
        for subject in leaving:
            subject.await_exit()
