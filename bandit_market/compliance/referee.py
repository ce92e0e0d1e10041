"""A small, true market among copies of the agent, in which each lane's luck can be chosen.

Made-up outcomes would be simpler, but a sound policy may rely on what cannot happen in a market.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandit_market.compliance.subject import Subject
from market_server.markets.stable import deferred_acceptance
from protocol.arrays import AGENT, ARM, REWARD, SEED
from protocol.messages import PASS, Feedback, Outcome, Propose, Start

NAMES = ("a", "b", "c")
# (arms, agents). No agent is first everywhere, so each of them meets blocks.
ARM_RANKS = np.array([[1, 2, 0], [0, 1, 2], [2, 0, 1], [0, 2, 1]])
ARMS, AGENTS = ARM_RANKS.shape

_SEATS = np.arange(AGENTS)[:, None]
_STALLED_ROUNDS, _STALL_SECONDS = 2, 0.2


class Trial(NamedTuple):
    seeds: int  # decides the agents' private seeds
    luck: int  # decides the means and the rewards


@dataclass(frozen=True)
class Record:
    """How a batch went."""

    messages: list[list[Propose]]  # [round − 1][agent]: the proposal in force
    proposed: NDArray[Any]  # (rounds, agents, lanes, 1), or (…, arms) for rankings
    blocked: NDArray[np.bool]  # (rounds, agents, lanes)


@dataclass(frozen=True)
class Referee:
    team: Sequence[Subject]
    level: Feedback
    seed: int

    def play(self, trials: Sequence[Trial], rounds: int, *, stall: bool = False) -> Record:
        """Play a batch. Each agent has a request open before it, and one after.

        With `stall`, the first answers come late, behind replies that must be ignored.
        """
        lanes, central = len(trials), self.level == "central"
        payouts = np.stack([self._payouts(trial, rounds) for trial in trials], axis=2)
        record = Record(
            [],
            np.zeros((rounds, AGENTS, lanes, ARMS if central else 1), ARM),
            np.zeros((rounds, AGENTS, lanes), bool),
        )
        standing: dict[int, Propose] = {}
        earned = np.zeros((AGENTS, lanes), REWARD)
        if stall:
            self._stall()
        self._start(trials)
        for now in range(1, rounds + 1):
            for seat, subject in enumerate(self.team):
                if seat not in standing:
                    standing[seat] = subject.proposal(now, lanes, ARMS, central)
                record.proposed[now - 1, seat].flat = np.frombuffer(standing[seat].arms, ARM)
            record.messages.append([standing[seat] for seat in range(AGENTS)])
            arms = _arms(record.proposed[now - 1], central)
            record.blocked[now - 1] = blocked = _blocked(arms)
            matched = (arms != PASS) & ~blocked
            earned += matched & payouts[now - 1, _SEATS, np.arange(lanes), arms]
            if now == rounds:
                break
            if stall and now <= _STALLED_ROUNDS:
                self._stall()
            for seat, subject in enumerate(self.team):
                played = now + 1 - standing[seat].round
                if played < standing[seat].hold and not blocked[seat].any():
                    continue
                reply = Outcome(
                    subject.seq, played, blocked[seat].tobytes(), earned[seat].tobytes()
                )
                if self.level == "public":
                    reply.winners = _winners(arms, matched).tobytes()
                if central:
                    reply.assigned = arms[seat].astype(ARM).tobytes()
                subject.answer(reply)
                earned[seat] = 0
                del standing[seat]
        return record

    def _start(self, trials: Sequence[Trial]) -> None:
        for seat, subject in enumerate(self.team):
            sources = (np.random.SeedSequence([self.seed, trial.seeds, seat]) for trial in trials)
            seeds = np.concatenate([source.generate_state(1, np.uint64) for source in sources])
            start = Start(subject.seq, AGENTS, ARMS, seeds.astype(SEED).tobytes())
            if self.level == "public":
                start.identity, start.arm_ranks = seat, ARM_RANKS.astype(AGENT).tobytes()
            subject.answer(start)

    def _payouts(self, trial: Trial, rounds: int) -> NDArray[np.bool]:
        """Whether a match would pay, as (rounds, agents, arms)."""
        rng = np.random.default_rng([self.seed, trial.luck, AGENTS])
        means = rng.permuted(np.tile(np.linspace(0.1, 0.9, ARMS), (AGENTS, 1)), axis=1)
        return rng.random((rounds, AGENTS, 1)) < means

    def _stall(self) -> None:
        for subject in self.team:
            subject.stall()
        time.sleep(_STALL_SECONDS)


def _arms(proposed: NDArray[Any], central: bool) -> NDArray[Any]:
    """Where each agent goes in a round, as (agents, lanes)."""
    if not central:
        return proposed[..., 0]
    return deferred_acceptance(proposed.swapaxes(0, 1).astype(np.intp), ARM_RANKS).T


def _blocked(arms: NDArray[Any]) -> NDArray[np.bool]:
    ranks = ARM_RANKS[arms, _SEATS]
    beaten = (arms[:, None] == arms) & (ranks[:, None] > ranks)  # (agent, rival, lanes)
    return np.asarray(beaten.any(axis=1) & (arms != PASS))


def _winners(arms: NDArray[Any], matched: NDArray[np.bool]) -> NDArray[Any]:
    winners = np.full((arms.shape[1], ARMS), -1, AGENT)
    seats, lanes = matched.nonzero()
    winners[lanes, arms[seats, lanes]] = seats
    return winners
