"""The round engine: proposals go in, outcomes come out. It does no I/O."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from market_server.play.arms import Acceptance, LearningArms
from market_server.play.header import Header
from market_server.play.lane_markets import Array, LaneMarkets
from market_server.play.ledger import Ledger
from market_server.play.sample_paths import SamplePaths
from protocol.arrays import ARM, REWARD
from protocol.messages import PASS


class Move(NamedTuple):
    """A valid proposal, as it came off the wire."""

    arms: bytes
    hold: int


class Report(NamedTuple):
    """What became of one agent's move, laid out for the wire."""

    rounds: int
    blocked: bytes
    rewards: bytes
    winners: bytes | None
    assigned: bytes | None
    matching: bytes | None


class Engine:
    """Plays one batch of trials in lock step."""

    def __init__(self, header: Header, batch: int) -> None:
        settings, luck = header.settings, header.trial_ids(batch)
        in_lanes = [header.market_of(trial) for trial in settings.trials_of(batch)]
        self.markets = markets = LaneMarkets(in_lanes, settings.arms_learn)
        agents, lanes = markets.agents, markets.lanes
        self._feedback = settings.feedback
        self._means = markets.flat(lambda market: market.means, np.nan)  # a pass pays nothing
        self._acceptance = Acceptance(markets)
        self._paths = SamplePaths(markets.rewards, settings, agents, luck)
        self._learning = LearningArms(markets, settings, luck) if settings.arms_learn else None

        self._moves = [b""] * agents
        self._began = [0] * agents
        self._expires = [0] * agents
        self._earned_before = np.zeros((agents, lanes))

        self.ledger = Ledger(markets, settings.rounds)
        self.finished = False
        self.awaited = set(range(agents))
        self.reports: dict[int, Report] = {}
        # The latest round, as (agents, lanes).
        self.arms = np.full((agents, lanes), PASS)
        self.blocked = np.zeros((agents, lanes), bool)

    def submit(self, agent: int, move: Move) -> None:
        """Take the move of an awaited agent."""
        self.awaited.remove(agent)
        self._began[agent] = played = self.ledger.played
        self._moves[agent] = move.arms
        self._expires[agent] = played + move.hold

    def advance(self, at_most: int) -> None:
        """With nobody awaited, play a stretch of equal rounds. Those whom it wakes are awaited."""
        ledger = self.ledger
        self.arms = arms = self._proposed()
        blocked, cutoffs = self._resolve(arms)
        self.blocked, flags = blocked, blocked.tobytes()
        rounds = 1 if 1 in flags else min(min(self._expires) - ledger.played, ledger.room, at_most)
        means = self._means.take(self.markets.entries + arms)
        np.putmask(means, blocked, np.nan)
        ledger.record(rounds, arms, blocked, cutoffs, self._paths.draw(means, rounds))
        if self._learning:
            self._learning.learn(arms, blocked, rounds)

        # The last round is not reported: a hold cut short would differ only by telling T.
        self.finished = not ledger.room
        if not self.finished:
            self._report(flags, cutoffs)

    def _proposed(self) -> NDArray[np.intp]:
        moves = np.frombuffer(b"".join(self._moves), ARM)
        if self._feedback == "central":
            return self._acceptance.deferred_acceptance(moves.reshape(*self.arms.shape, -1))
        return moves.astype(np.intp).reshape(self.arms.shape)

    def _resolve(self, arms: Array) -> tuple[Array, Array]:
        """Who is blocked, and the arms' cutoffs by their true preferences."""
        resolve, ranks = self._acceptance.resolve, self._acceptance.ranks(arms)
        blocked, cutoffs = resolve(arms, ranks)
        # What arms believe matters only if they must turn someone away, so holds stay exact.
        if self._learning and blocked.any():
            blocked, _ = resolve(arms, self._learning.ranks(arms, ranks, self.ledger.played + 1))
            _, cutoffs = resolve(np.where(blocked, PASS, arms), ranks)
        return blocked, cutoffs

    def _report(self, flags: bytes, cutoffs: Array) -> None:
        """Wake the agents who were blocked, and those whose holds have run out."""
        lanes, played, total = self.markets.lanes, self.ledger.played, self.ledger.rewards
        winners = assigned = matching = None
        if self._feedback == "public":
            winners = self._acceptance.winners(cutoffs).tobytes()
            if self.markets.has_seats:
                matching = np.where(self.blocked, PASS, self.arms).T.astype(ARM).tobytes()
        earned = (total - self._earned_before).astype(REWARD, copy=False).tobytes()
        for agent, expiry in enumerate(self._expires):
            start, end = agent * lanes, (agent + 1) * lanes
            blocked = flags[start:end]
            if expiry == played or 1 in blocked:
                if self._feedback == "central":
                    assigned = self.arms[agent].astype(ARM).tobytes()
                rounds, rewards = played - self._began[agent], earned[8 * start : 8 * end]
                self.reports[agent] = Report(rounds, blocked, rewards, winners, assigned, matching)
                self.awaited.add(agent)
        if len(self.awaited) == len(total):
            self._earned_before = total
        elif woken := list(self.awaited):
            self._earned_before[woken] = total[woken]
