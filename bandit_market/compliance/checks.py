"""`check`: which batches it plays, how it compares them, and what earns only a warning."""

import math
import secrets
import shlex
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from textwrap import indent

import numpy as np

from agent_client.runtime.loader import Policy
from bandit_market.compliance import scenarios
from bandit_market.compliance.agent_under_test import (
    AgentUnderTest,
    Connect,
    process_connections,
    quote,
)
from bandit_market.compliance.audit import RULES_OF, Schedule, estimated_index, first_departure
from bandit_market.compliance.referee import Referee, Transcript
from bandit_market.compliance.report import AGENT_RULES, CheckReport, Violation
from bandit_market.compliance.scenarios import AGENTS, ARMS, PLAIN, Batch, Scenario, Trial
from bandit_market.launch.policy_spec import COMMAND, AnyPolicy, PolicySpec
from market_server.markets.names import default_agents
from protocol.errors import InputError
from protocol.messages import LEVELS, PASS, End
from protocol.usercode.inspection import names_used

ROUNDS, MAX_ROUNDS = 200, 1_000_000
TIMEOUT_SECONDS = 30.0

_LONG_ROUNDS = 10_000  # as in a default run
_ROUNDS_AFTER_REJOIN = 20
_STALL_SECONDS = 0.1
_GENERATORS = {"default_rng", "Generator", "RandomState", "Random", "seed"}
_NEW = "in a new process: it uses something other than its seed, such as global randomness"
_LATER = "in a later batch: it keeps something from one batch to the next"
_REJOINED = "after `rejoin`: it did not forget everything"
_EITHER = "in a later batch: it uses global randomness, or keeps something in a global"

Agent = AnyPolicy | PolicySpec | Sequence[str | Path]


def check(
    agent: Agent,
    *,
    follows: str | None = None,
    rounds: int = ROUNDS,
    seed: int = 0,
    timeout: float = TIMEOUT_SECONDS,
) -> CheckReport:
    """Test an agent or a platform, in real processes, against the rules of the protocol.

    Args:
        agent: A policy as text, a function, a partial or a class; or a command as a list.
        follows: "ucb-d4", "ucb-d3" or "phased-etc", with any parameters. The agent is then also
            audited against that policy's sub-protocols.
        rounds: The rounds in each short batch. The long run has 50 times as many, up to 10,000.
        seed: Decides the agents' seeds, the means, the rewards and what opponents do.
        timeout: The seconds that the agent may take to answer, or to exit.

    Returns:
        The report. A broken rule is in it, and raises nothing.

    Raises:
        InputError: The policy does not load, or an argument is out of range.

    Example:
        ```python
        report = bm.check("ucb-d4", follows="ucb-d4", rounds=40)
        print(report.passed, report.warnings)
        ```
    """
    if not 1 <= rounds <= MAX_ROUNDS:
        raise InputError(f"--rounds must be from 1 to {MAX_ROUNDS:,}", options=["rounds"])
    if seed < 0:
        raise InputError("--seed must be at least 0", options=["seed"])
    if not timeout > 0:
        raise InputError("--timeout must be above 0", options=["timeout"])
    if isinstance(agent, Sequence) and not isinstance(agent, str):
        agent = COMMAND + shlex.join(map(str, agent))
    spec = PolicySpec.of(agent)
    schedule = Schedule.parse(follows) if follows else None
    rules = (*AGENT_RULES, *(RULES_OF[schedule.name] if schedule else ()))
    report = CheckReport(agent=str(spec), rounds=rounds, verdicts=dict.fromkeys(rules, "untested"))
    connect = partial(process_connections, spec)
    return Checker(connect, spec.load(), report, seed=seed, timeout=timeout).run(schedule)


def assert_complies(
    agent: Agent,
    *,
    follows: str | None = None,
    rounds: int = ROUNDS,
    seed: int = 0,
    timeout: float = TIMEOUT_SECONDS,
) -> None:
    """Run `check` in a test suite.

    Args:
        agent: A policy as text, a function, a partial or a class; or a command as a list.
        follows: A policy whose sub-protocols the agent must also keep, as for `check`.
        rounds: The rounds in each short batch. The long run has 50 times as many, up to 10,000.
        seed: Decides the agents' seeds, the means, the rewards and what opponents do.
        timeout: The seconds that the agent may take to answer, or to exit.

    Raises:
        AssertionError: Some rule did not pass. The message is the report.
        InputError: The policy does not load, or an argument is out of range.

    Example:
        ```python
        def test_my_policy_is_decentralized():
            bm.assert_complies("my_policy.py:explore")
        ```
    """
    __tracebackhide__ = True
    if not (report := check(agent, follows=follows, rounds=rounds, seed=seed, timeout=timeout)):
        raise AssertionError(str(report))


class Checker:
    """Fills in a report. `policy` is None for an outside command."""

    def __init__(
        self,
        connect: Connect,
        policy: Policy | None,
        report: CheckReport,
        *,
        seed: int,
        timeout: float,
    ) -> None:
        self._connect, self._policy, self._report = connect, policy, report
        self._seed, self._timeout = seed, timeout
        self._horizon = report.rounds  # as new processes are told it
        self._connections = ExitStack()
        self._copies: list[AgentUnderTest] = []
        self._warnings = Warnings()
        self._estimates_index = self._knows_wider_markets = self._needs_learning_arms = False

    def run(self, schedule: Schedule | None = None, stall: float = _STALL_SECONDS) -> CheckReport:
        report = self._report
        try:
            with self._connections:
                first, rejoined = self._play_first(schedule, stall)
                self._start_copies(PLAIN)
                if violation := self._replay(first, rejoined):
                    report.settle(violation=violation)  # such play says nothing about lanes
                else:
                    report.settle("replay")
                    violation = self._regroup(first) or self._try_further() or self._try_long_run()
                    report.settle("independence", violation=violation)
                report.settle(*AGENT_RULES.keys() - {"exit", "replay", "independence"})
                self._end(finished=True)
            report.settle("exit")
        except Violation as violation:
            report.settle(violation=violation)
        if not report.violations:
            report.warnings += self._warnings.texts(self._policy, report.rounds)
        return report

    @property
    def _is_platform(self) -> bool:
        feedback = self._report.feedback or (self._policy and self._policy.traits.feedback)
        return bool(feedback and LEVELS[feedback].all_agents)

    def _play_first(self, schedule: Schedule | None, stall: float) -> tuple[Transcript, Transcript]:
        report, rounds = self._report, self._report.rounds
        self._start_copies(PLAIN, only_own=bool(schedule))
        report.settle("version", "feedback", "seat", "needs")
        try:
            first = self._play(PLAIN, PLAIN.trials, rounds, stall)
        except Violation as violation:
            first = self._try_learning_arms(violation, stall)
        if schedule:
            reached = {stage.rule for stage in schedule.stages(AGENTS, ARMS, rounds)}
            report.settle(*reached, violation=first_departure(schedule, first))
        self._note_habits(first)
        self._new_sessions(PLAIN)
        rejoined = self._play(PLAIN, PLAIN.trials, min(rounds, _ROUNDS_AFTER_REJOIN))
        self._end(finished=False)
        return first, rejoined

    def _try_learning_arms(self, violation: Violation, stall: float) -> Transcript:
        """A platform that crashes may be one that learns the arms' side, as no need can say."""
        crashed = self._is_platform and violation.rule == "timeout"
        if not crashed or "known-arms" in self._report.needs:
            raise violation
        self._needs_learning_arms = True
        self._start_copies(PLAIN)
        try:
            first = self._play(PLAIN, PLAIN.trials, self._report.rounds, stall)
        except Violation as other:
            raise max(violation, other, key=lambda each: each.round or 0) from None
        self._warnings.needs_learning_arms(violation)
        return first

    def _note_habits(self, first: Transcript) -> None:
        declared = bool(set(self._report.needs) - {"unit-means"})
        if self._is_platform:
            self._knows_wider_markets = declared
            return
        # Only an agent that declares something of wider markets can be held to know of them.
        by_lane = self._policy is not None and self._policy.traits.ranks_by_lane
        self._knows_wider_markets = declared or by_lane
        # A policy that opens with index estimation may count on the others to join in.
        plays = product(range(AGENTS), range(len(first.trials)))
        indices = (estimated_index(first.turns(*play), AGENTS, ARMS) for play in plays)
        self._estimates_index = not self._copies[0].level.ranking and all(indices)

    def _replay(self, first: Transcript, rejoined: Transcript) -> Violation | None:
        """The order narrows down the cause: each comparison rules out those before it."""
        return (
            _replay_difference(first, self._again(first, first.trials), _NEW)
            or _replay_difference(first, self._again(first, first.trials), _LATER)
            or _replay_difference(first, rejoined, _REJOINED)
        )

    def _try_further(self) -> Violation | None:
        for scenario in self._further_scenarios():
            if violation := self._try(scenario):
                return violation
        return None

    def _further_scenarios(self) -> list[Scenario]:
        """Other markets, and then opponents."""
        copy = self._copies[0]
        if self._is_platform:
            further = list(scenarios.FOR_PLATFORMS)
            if not self._needs_learning_arms:
                further.insert(0, scenarios.LEARNING_ARMS)
        else:
            further = [scenarios.SEATS, scenarios.REFUSALS]
            if not self._knows_wider_markets:
                further = [scenario.in_one_market() for scenario in further]
            if (copy.version, copy.feedback) != (1, "public"):  # which is told of one market
                further.insert(0, scenarios.FRESH)
            further += scenarios.AMONG_OPPONENTS
        return [scenario for scenario in further if scenario.ruled_out_by not in copy.needs]

    def _try(self, scenario: Scenario) -> Violation | None:
        """What the agent may never meet, or could not have known of, earns only a warning."""
        if scenario.agents != AGENTS:
            self._end(finished=True)  # no run changes its size, even at a restart
        self._new_sessions(scenario)
        knows, has_opponents = self._knows_wider_markets, scenario.agent is not None
        fails = knows and not has_opponents
        if self._is_platform and not scenario.ruled_out_by:
            fails = True
        try:
            rounds = math.ceil(scenario.share * self._report.rounds)
            first = self._play(scenario, scenario.trials, rounds)
            fails = knows or has_opponents or self._is_platform  # it can play these trials
            violation = self._regroup(first)
        except Violation as broken:
            if fails:
                raise _with_place(broken, scenario) from None
            violation, self._copies = broken, []
        if violation and not fails:
            self._warnings.broke_a_rule(scenario, violation)
            return None
        return violation and _with_place(violation, scenario)

    def _try_long_run(self) -> Violation | None:
        """Short batches miss what a policy first does when it has finished exploring."""
        short = self._report.rounds
        rounds = self._horizon = min(short * _LONG_ROUNDS // ROUNDS, _LONG_ROUNDS)
        if rounds <= short:
            return None
        self._end(finished=True)
        self._start_copies(scenarios.LONG_RUN)
        horizon = self._copies[0].horizon
        if horizon and horizon >= short:  # it may count on the run to end there
            rounds = min(rounds, horizon)
        scenario = replace(scenarios.LONG_RUN, where=f"in a run of {rounds:,} rounds")
        try:
            violation = self._regroup(self._play(scenario, scenario.trials, rounds))
        except Violation as broken:
            raise _with_place(broken, scenario) from None
        return violation and _with_place(violation, scenario)

    def _regroup(self, first: Transcript) -> Violation | None:
        if first.scenario.in_new_process:
            self._end(finished=True)
            self._start_copies(first.scenario)
        for when, trials in first.scenario.regroupings():
            if leak := _lane_difference(first, self._again(first, trials), when):
                # Randomness that is not from the seed may show only now, and would look the same.
                return _replay_difference(first, self._again(first, first.trials), _EITHER) or leak
        return None

    def _again(self, first: Transcript, trials: Batch) -> Transcript:
        return self._play(first.scenario, trials, len(first.messages))

    def _play(self, scenario: Scenario, trials: Batch, rounds: int, stall: float = 0) -> Transcript:
        if self._needs_learning_arms:
            scenario = replace(scenario, arms_learn=True)
        referee = Referee(
            self._copies, scenario, trials, seed=self._seed, join_in=self._estimates_index
        )
        record = referee.play(rounds, stall)
        self._warnings.watch(record)
        return record

    def _copies_for(self, scenario: Scenario) -> int:
        return 1 if self._is_platform or scenario.agent is not None else AGENTS

    def _start_copies(self, scenario: Scenario, only_own: bool = False) -> None:
        """New processes take over, and say hello. The first one ever sets the level."""
        self._connections.close()
        claims = [secrets.token_hex(16) for _ in range(self._copies_for(scenario))]
        connections = self._connections.enter_context(self._connect(self._horizon, claims))
        self._copies = [
            AgentUnderTest(name, connection, claim, self._timeout)
            for name, connection, claim in zip(
                default_agents(AGENTS), connections, claims, strict=False
            )
        ]
        feedback = "own" if only_own else self._report.feedback
        for copy in self._copies:
            feedback = copy.hello(feedback)
        self._report.feedback, self._report.needs = feedback, tuple(sorted(self._copies[0].needs))
        self._end(finished=False, keep=self._copies_for(scenario))  # a command may be a platform

    def _new_sessions(self, scenario: Scenario) -> None:
        """Within a session, an agent may count on its slot and on no more lanes."""
        if len(self._copies) < self._copies_for(scenario):
            self._start_copies(scenario)
            return
        self._end(finished=True, keep=self._copies_for(scenario))
        for copy in self._copies:
            copy.rejoin()

    def _end(self, finished: bool, keep: int = 0) -> None:
        leaving, self._copies = self._copies[keep:], self._copies[:keep]
        for copy in leaving:
            copy.answer(End(copy.seq, finished))
        for copy in leaving:
            copy.await_exit()


# Up to the first difference all agents have had the same outcomes, so it is nobody else's fault.


def _replay_difference(first: Transcript, again: Transcript, where: str) -> Violation | None:
    """Holds count too, as they do when the server replays a replaced agent."""
    for round, (earlier, later) in enumerate(zip(first.messages, again.messages, strict=False), 1):
        for name, was, now in zip(first.names, earlier, later, strict=True):
            if (was.arms, was.hold, was.stop) != (now.arms, now.hold, now.stop):
                detail = (
                    f"the same seeds and outcomes gave other play {where}\nat first: {quote(was)}"
                )
                return Violation("replay", detail, name, round, quote(now))
    return None


def _lane_difference(first: Transcript, other: Transcript, when: str) -> Violation | None:
    """Compares the trials that both batches hold, round by round: holds end with other lanes."""
    lanes = [lane for lane, trial in enumerate(other.trials) if trial in first.trials]
    were = [first.trials.index(other.trials[lane]) for lane in lanes]
    differs = (first.proposed[:, :, were] != other.proposed[:, :, lanes]).any(axis=-1)
    differs |= (first.stopped[:, were] != other.stopped[:, lanes])[:, None]
    if not differs.any():
        return None
    step, copy, shared = np.argwhere(differs)[0].tolist()
    was, now = were[shared], lanes[shared]
    lane = f"lane {was}" if was == now else f"lane {was}, now lane {now},"
    before = first.proposed[step, copy, was].squeeze().tolist()
    after = other.proposed[step, copy, now].squeeze().tolist()
    change = f"proposed {after} in place of {before}"
    if first.stopped[step, was] != other.stopped[step, now]:
        change = "stopped sooner" if other.stopped[step, now] else "stopped later"
    detail = f"{lane} kept its seed and outcomes, yet {change} when {when}"
    if change.startswith("stopped"):
        detail += "\nA `return` ends all lanes. If trials stop at different times, use lanes=False."
    message = quote(other.messages[step][copy])
    return Violation("independence", detail, first.names[copy], step + 1, message)


def _with_place(violation: Violation, scenario: Scenario) -> Violation:
    detail = f"{violation.detail}\nThis was {scenario.where}."
    if scenario.ruled_out_by:
        detail += f"\n{_how_to_rule_out(scenario)}"
    return replace(violation, detail=detail)


def _how_to_rule_out(scenario: Scenario) -> str:
    return f'If it is not meant for such markets, declare "{scenario.ruled_out_by}" in its `needs`.'


class Warnings:
    """What fails no rule, from all the batches together."""

    def __init__(self) -> None:
        self._proposes = self._uses_its_seed = False
        self._plays: dict[tuple[str, int, Trial], tuple[int, int]] = {}
        self._excused: dict[str, str] = {}

    def watch(self, record: Transcript) -> None:
        self._proposes |= bool((record.proposed != PASS).any())
        for lane, trial in enumerate(record.trials):
            play = zlib.crc32(record.proposed[:, :, lane].tobytes())
            setting = record.scenario.where, len(record.messages), trial._replace(seeds=0)
            seeds, other = self._plays.setdefault(setting, (trial.seeds, play))
            self._uses_its_seed |= seeds != trial.seeds and play != other

    def broke_a_rule(self, scenario: Scenario, violation: Violation) -> None:
        """One that is not held against the agent."""
        if scenario.ruled_out_by:
            advice = _how_to_rule_out(scenario)
        elif scenario.agent is None:
            advice = "Do not run it with --fresh-markets, which `needs` cannot rule out."
        else:
            advice = "Run it only where all agents play it."
        # Once it has failed among opponents, more of them tell nothing new.
        kind = scenario.where if scenario.agent is None else "opponents"
        self._excuse(kind, violation, scenario.where, advice)

    def needs_learning_arms(self, violation: Violation) -> None:
        advice = "So it was checked with arms that learn. Run it with --arm-policy leader or ucb."
        self._excuse("known arms", violation, "where the arms know their preferences", advice)

    def _excuse(self, kind: str, violation: Violation, where: str, advice: str) -> None:
        found = f"It broke the rule `{violation.rule}` {where}:"
        self._excused.setdefault(kind, f"{found}\n{indent(str(violation), '  ')}\n{advice}")

    def texts(self, policy: Policy | None, rounds: int) -> Iterator[str]:
        yield from self._excused.values()
        if not self._proposes:
            yield f"It never proposed to an arm in {rounds:,} rounds, so passing says little."
        elif self._uses_its_seed:
            return
        elif policy is None:
            yield (
                "Its seed made no difference to its play. That is right for a deterministic agent;"
                " one that draws at random should draw from the `seeds` in `start`."
            )
        # From outside, draws from a fixed seed cannot be told from a deterministic rule.
        elif made := sorted(_GENERATORS & names_used(policy.function)):
            source = "world.rngs" if policy.traits.lanes else "world.rng"
            yield (
                f"Its seed made no difference to its play, and its code uses `{made[0]}`. With a"
                f" fixed seed, every trial and every agent makes the same draws: use {source}."
            )
