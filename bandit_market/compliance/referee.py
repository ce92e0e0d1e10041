"""A small, true market for copies of the agent, in which each lane's luck can be chosen.

Made-up outcomes would be simpler, but a sound policy may rely on what cannot happen in a market.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bandit_market.compliance.luck import luck_of, strangers_play
from bandit_market.compliance.scenes import ARMS, Batch, Scene
from bandit_market.compliance.subject import Subject
from market_server.play.arms import Acceptance
from market_server.play.lane_markets import Array, LaneMarkets
from protocol.arrays import AGENT, ARM, REWARD, SEED
from protocol.messages import PASS, Outcome, Propose, Start

_STALLED_ROUNDS = 2


class Turn(NamedTuple):
    arm: int
    blocked: bool


@dataclass(frozen=True)
class Record:
    """How a batch went for the copies."""

    scene: Scene
    trials: Batch
    messages: list[list[Propose]]  # [round − 1][copy]: the proposal in force
    proposed: Array  # (rounds, copies, lanes, 1), or (…, arms) for rankings
    blocked: Array  # (rounds, copies, lanes)

    def turns(self, copy: int, lane: int) -> list[Turn]:
        arms, blocks = self.proposed[:, copy, lane, 0], self.blocked[:, copy, lane]
        return list(map(Turn, arms.tolist(), blocks.tolist()))


@dataclass(frozen=True)
class Referee:
    team: Sequence[Subject]  # a copy for each seat, or one to play among strangers
    seed: int
    polite: bool = False  # whether strangers join in index estimation

    def play(self, scene: Scene, trials: Batch, rounds: int, stall: float = 0) -> Record:
        """Play a batch. Each copy has a request open before it, and one after.

        With `stall`, the first answers come that many seconds late, behind replies that must be
        ignored.
        """
        markets = LaneMarkets([scene.markets[trial.market] for trial in trials])
        acceptance, lanes, central = Acceptance(markets), len(trials), self.team[0].central
        seats = range(markets.agents) if scene.seat is None else range(scene.seat, scene.seat + 1)
        shape = rounds, len(seats), lanes
        proposed = np.zeros((*shape, ARMS if central else 1), ARM)
        record = Record(scene, trials, [], proposed, np.zeros(shape, bool))
        cells = np.arange(markets.agents * lanes).reshape(-1, lanes) * ARMS
        earned = np.zeros(cells.shape, REWARD)
        standing: dict[int, Propose] = {}
        self._stall(stall)
        for seat, subject in zip(seats, self.team, strict=True):
            subject.answer(self._start(subject, seat, trials, markets))
        for now, luck in zip(range(1, rounds + 1), luck_of(scene, trials, self.seed), strict=False):
            for copy, subject in enumerate(self.team):
                if copy not in standing:
                    standing[copy] = subject.proposal(now, lanes, ARMS)
                proposed[now - 1, copy].flat = np.frombuffer(standing[copy].arms, ARM)
            record.messages.append([standing[copy] for copy in range(len(seats))])
            moves = proposed[now - 1]
            if scene.seat is not None:
                ranks = scene.markets[0].arm_ranks
                moves = strangers_play(luck, moves[0, :, 0], ranks, central)
                if self.polite and now < markets.agents:
                    moves[:] = (ranks[0] < now - 1)[:, None, None]
                moves[scene.seat] = proposed[now - 1, 0]
            arms = acceptance.deferred_acceptance(moves) if central else moves[..., 0]
            blocked, cutoffs = acceptance.resolve(arms, acceptance.ranks(arms))
            record.blocked[now - 1] = blocked[seats.start : seats.stop]
            if now == rounds:
                break
            matching = np.where(blocked, PASS, arms).astype(ARM)
            earned += luck.rewards.take(cells + matching) * (matching != PASS)
            self._stall(stall * (now <= _STALLED_ROUNDS))
            for copy, (seat, subject) in enumerate(zip(seats, self.team, strict=True)):
                played, flags = now + 1 - standing[copy].round, blocked[seat].tobytes()
                if played < standing[copy].hold and 1 not in flags:
                    continue
                reply = Outcome(subject.seq, played, flags, earned[seat].tobytes())
                if central:
                    reply.assigned = matching[seat].tobytes()
                elif subject.level == "public":
                    reply.winners = acceptance.winners(cutoffs, arms, blocked).tobytes()
                    if markets.has_seats and subject.version > 1:
                        reply.matching = matching.T.tobytes()
                subject.answer(reply)
                earned[seat] = 0
                del standing[copy]
        return record

    def _start(self, subject: Subject, seat: int, trials: Batch, markets: LaneMarkets) -> Start:
        sources = (np.random.SeedSequence([self.seed, trial.seeds, seat]) for trial in trials)
        seeds = np.concatenate([source.generate_state(1, np.uint64) for source in sources])
        start = Start(subject.seq, markets.agents, ARMS, seeds.astype(SEED).tobytes())
        if subject.level == "public":
            start.identity = seat
            start.arm_ranks = markets.by_lane(lambda m: m.arm_ranks.astype(AGENT)).tobytes()
            if subject.version > 1:
                start.capacities = markets.by_lane(lambda m: m.capacities.astype(AGENT)).tobytes()
                start.closed = markets.by_lane(lambda m: m.refused[seat]).tobytes()
        return start

    def _stall(self, seconds: float) -> None:
        if seconds:
            for subject in self.team:
                subject.stall()
            time.sleep(seconds)
