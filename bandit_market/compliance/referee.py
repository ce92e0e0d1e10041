"""A small, true market for the agent under test, in which each lane's noise can be chosen.

Made-up outcomes would be simpler, but a sound policy may rely on what cannot happen in a market.
All that happens in a lane follows from its trial and from the agent's own play in it.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bandit_market.compliance.agent_under_test import AgentUnderTest, quote
from bandit_market.compliance.report import Violation
from bandit_market.compliance.scenarios import ARMS, Batch, Scenario, Trial
from market_server.markets.market import evenly_spaced
from market_server.play.arms import Acceptance
from market_server.play.lane_markets import Array, LaneMarkets
from protocol.arrays import AGENT, ARM, FLAG, REWARD, SEED
from protocol.messages import PASS, Outcome, Propose, Start, why_no_matching

_STALLED_ROUNDS = 2
_BLOCK = 256  # rounds drawn at once
_GRAIN = 2**24  # as the server's, so that sums are exact in any order


class Turn(NamedTuple):
    arm: int
    blocked: bool


@dataclass(frozen=True, kw_only=True)
class Transcript:
    """How a batch went for the copies of the agent."""

    scenario: Scenario
    trials: Batch
    names: list[str]  # the copies'
    messages: list[list[Propose]]  # [round − 1][copy]: the proposal in force
    proposed: Array  # (rounds, copies, lanes, 1); a ranking has K entries, and a platform's N
    blocked: Array  # (rounds, agents that the copies play, lanes)
    stopped: Array  # (rounds, lanes): whether a platform has recommended what it proposes

    def turns(self, copy: int, lane: int) -> list[Turn]:
        arms, blocks = self.proposed[:, copy, lane, 0], self.blocked[:, copy, lane]
        return list(map(Turn, arms.tolist(), blocks.tolist()))


class Draws(NamedTuple):
    """The random numbers of one round."""

    rewards: Array  # (agents, lanes, arms): what a match would pay
    wishes: Array  # (agents, lanes, arms): how much an opponent wants each arm, from 0 to 1
    busy: Array  # (agents, lanes): whether it proposes of its own accord
    contested: Array  # (1, lanes): whether the arm's favourite comes for the agent's arm


class Referee:
    """It plays one batch. Each copy has a request open before it, and one after.

    There is a copy for each agent, or one among scripted opponents, or one platform. With
    `join_in`, opponents take part in index estimation.
    """

    def __init__(
        self,
        copies: Sequence[AgentUnderTest],
        scenario: Scenario,
        trials: Batch,
        *,
        seed: int,
        join_in: bool,
    ) -> None:
        self._copies, self._scenario, self._trials = copies, scenario, trials
        self._seed, self._join_in, self._level = seed, join_in, copies[0].level
        self._markets = markets = LaneMarkets([scenario.markets[trial.market] for trial in trials])
        self._acceptance = Acceptance(markets)
        first = scenario.agent or 0
        self._slots = range(first, first + len(copies))
        self._agents = slice(None) if scenario.agent is None else slice(first, first + 1)
        # These are (agents, lanes). The sums run from each agent's last outcome.
        self._cells = np.arange(markets.agents * markets.lanes).reshape(-1, markets.lanes) * ARMS
        self._earned = np.zeros(self._cells.shape, REWARD)
        self._arms_earned = np.zeros(self._cells.shape, REWARD)

    def play(self, rounds: int, stall: float = 0) -> Transcript:
        """With `stall`, the first answers come that many seconds late, behind stale replies."""
        record, standing = self._empty_record(rounds), dict[int, Propose]()
        self._stall(stall)
        for slot, copy in zip(self._slots, self._copies, strict=True):
            copy.answer(self._start(copy, slot))
        draws_of_rounds = _draws(self._scenario, self._trials, self._seed)
        for now, draws in zip(range(1, rounds + 1), draws_of_rounds, strict=False):
            if self._collect(record, standing, now):
                self._resolve(record.proposed[now - 1], draws, now)
            record.blocked[now - 1] = self._blocked[self._agents]
            if now == rounds:
                break
            if self._level.all_agents and record.stopped[now - 1].all():
                continue  # a platform that has stopped in every lane is told no more
            self._pay(draws)
            if now <= _STALLED_ROUNDS:
                self._stall(stall)
            for at, (slot, copy) in enumerate(zip(self._slots, self._copies, strict=True)):
                agents = slice(None) if self._level.all_agents else slot
                played = now + 1 - standing[at].round
                if played == standing[at].hold or 1 in self._blocked[agents].tobytes():
                    copy.answer(self._outcome(copy, agents, played))
                    del standing[at]
        return record

    def _empty_record(self, rounds: int) -> Transcript:
        agents, lanes = self._cells.shape
        entries = 1
        if self._level.ranking:
            entries = ARMS
        elif self._level.all_agents:
            entries = agents
        return Transcript(
            scenario=self._scenario,
            trials=self._trials,
            names=[copy.name for copy in self._copies],
            messages=[],
            proposed=np.zeros((rounds, len(self._copies), lanes, entries), ARM),
            blocked=np.zeros((rounds, *self._cells[self._agents].shape), bool),
            stopped=np.zeros((rounds, lanes), bool),
        )

    def _start(self, copy: AgentUnderTest, slot: int) -> Start:
        markets, told = self._markets, self._level.fields(copy.version)
        sources = (np.random.SeedSequence([self._seed, each.seeds, slot]) for each in self._trials)
        seeds = np.concatenate([source.generate_state(1, np.uint64) for source in sources])
        start = Start(
            seq=copy.seq, agents=markets.agents, arms=ARMS, seeds=seeds.astype(SEED).tobytes()
        )
        if "identity" in told:
            start.identity = slot
        if "arm_ranks" in told and not self._scenario.arms_learn:
            start.arm_ranks = markets.by_lane(lambda m: m.arm_ranks.astype(AGENT)).tobytes()
        if "capacities" in told:
            start.capacities = markets.by_lane(lambda m: m.capacities.astype(AGENT)).tobytes()
        if "closed" in told:
            agents = slice(None) if self._level.all_agents else slot
            start.closed = markets.by_lane(lambda m: m.refused[agents]).tobytes()
        return start

    def _collect(self, record: Transcript, standing: dict[int, Propose], now: int) -> bool:
        """Wait for the proposals that are due, and return whether the round may go otherwise."""
        proposed, (agents, lanes) = record.proposed[now - 1], self._cells.shape
        due = [at for at in range(len(self._copies)) if at not in standing]
        proposed[:] = record.proposed[now - 2]
        for at in due:
            standing[at] = self._copies[at].proposal(now, lanes, agents, ARMS)
            proposed[at].flat = np.frombuffer(standing[at].arms, ARM)
        if due and self._level.all_agents:
            self._keep_recommendations(record, standing[0], now)
        record.messages.append([standing[at] for at in range(len(self._copies))])
        return bool(due) or self._scenario.agent is not None

    def _keep_recommendations(self, record: Transcript, proposal: Propose, now: int) -> None:
        """A lane in which the platform has stopped keeps its matching, whatever is proposed."""
        proposed, stopped = record.proposed[now - 1, 0], record.stopped[now - 1]
        proposed[stopped] = record.proposed[now - 2, 0, stopped]
        for lane in np.flatnonzero(np.frombuffer(proposal.stop or b"", FLAG)):
            market = self._scenario.markets[self._trials[lane].market]
            if reason := why_no_matching(proposed[lane], market.capacities, market.refused):
                detail = f"lane {lane}'s recommendation is no matching: {reason}"
                raise Violation("arms", detail, record.names[0], now, quote(proposal))
            record.stopped[now - 1 :, lane] = True

    def _resolve(self, proposed: Array, draws: Draws, now: int) -> None:
        moves, acceptance = proposed, self._acceptance  # (agents, lanes, 1 or arms)
        if self._level.all_agents:
            moves = proposed.T
        elif self._scenario.agent is not None:
            moves = self._opponents(draws, proposed[0, :, 0], now)
            moves[self._agents] = proposed
        self._arms = acceptance.deferred_acceptance(moves) if self._level.ranking else moves[..., 0]
        self._blocked, self._cutoffs = acceptance.resolve(self._arms, acceptance.ranks(self._arms))
        self._matching = np.where(self._blocked, PASS, self._arms).astype(ARM)

    def _opponents(self, draws: Draws, wanted: Array, now: int) -> Array:
        """What an opponent would propose in each agent's place.

        They see the arm that the agent wants, and keep off it unless it is contested. A policy that
        guessed well could do the same, so all this can happen in a true run.
        """
        ranks = self._scenario.markets[0].arm_ranks
        aimed = wanted[:, None] == np.arange(ARMS)  # (lanes, arms)
        comes = (ranks == 0).T[:, None] & aimed & draws.contested[..., None]
        wishes = draws.wishes - aimed + 2 * comes
        if self._level.ranking:
            return np.argsort(-wishes)
        arms = np.where(draws.busy | comes.any(axis=-1), wishes.argmax(axis=-1), PASS)
        if self._join_in and now < self._markets.agents:
            arms[:] = np.where(ranks[0] < now - 1, 1, 0)[:, None]
        return arms[..., None]

    def _pay(self, draws: Draws) -> None:
        pairs, matched = self._cells + self._matching, self._matching != PASS
        self._earned += draws.rewards.take(pairs) * matched
        if self._scenario.arms_learn:  # an arm draws what another pair of the lane would
            self._arms_earned += draws.rewards[::-1, :, ::-1].take(pairs) * matched

    def _outcome(self, copy: AgentUnderTest, agents: int | slice, rounds: int) -> Outcome:
        told = self._level.fields(copy.version)
        reply = Outcome(
            seq=copy.seq,
            rounds=rounds,
            blocked=self._blocked[agents].T.tobytes(),
            rewards=self._earned[agents].T.tobytes(),
        )
        if "assigned" in told:
            reply.assigned = self._matching[agents].tobytes()
        if "winners" in told:
            winners = self._acceptance.winners(self._cutoffs, self._arms, self._blocked)
            reply.winners = winners.tobytes()
        if "matching" in told and self._markets.has_seats:
            reply.matching = self._matching.T.tobytes()
        if self._scenario.arms_learn:
            reply.arm_rewards = self._arms_earned.T.tobytes()
        self._earned[agents] = self._arms_earned[agents] = 0
        return reply

    def _stall(self, seconds: float) -> None:
        if seconds:
            for copy in self._copies:
                copy.stall()
            time.sleep(seconds)


def _draws(scenario: Scenario, trials: Batch, seed: int) -> Iterator[Draws]:
    for blocks in zip(*(_blocks(scenario, trial, seed) for trial in trials), strict=True):
        yield from map(Draws, *(np.stack(lanes, axis=2) for lanes in zip(*blocks, strict=True)))


def _blocks(scenario: Scenario, trial: Trial, seed: int) -> Iterator[Draws]:
    """One trial's draws for a block of rounds. The round is the first axis, and no lane."""
    agents = scenario.agents
    rng = np.random.default_rng([seed, trial.noise, agents])
    means = rng.permuted(np.tile(evenly_spaced(ARMS), (agents, 1)), axis=1)
    if trial.pays is not None:
        means[:] = trial.pays
    while True:
        coins = rng.random((_BLOCK // trial.spell, agents + 1, 1)).repeat(trial.spell, axis=0)
        rewards = (coins[:, 1:] < means).astype(float)
        if scenario.fractions:
            rewards = (rewards + rng.integers(1, _GRAIN // 2, rewards.shape) * 2 / _GRAIN) / 2
        busy = rng.random((_BLOCK, agents)) < trial.busy
        yield Draws(
            rewards=rewards,
            wishes=rng.random(rewards.shape),
            busy=busy,
            contested=coins[:, 0] < trial.contested,
        )
