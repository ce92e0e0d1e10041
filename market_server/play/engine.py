"""The round engine: proposals go in, outcomes come out. It does no I/O."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from market_server.markets.market import Market
from market_server.markets.stable import agent_optimal, deferred_acceptance
from market_server.play.ledger import Ledger
from market_server.play.sample_paths import SamplePaths
from market_server.play.settings import Settings
from protocol.arrays import AGENT, ARM, REWARD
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


class Engine:
    """Plays one batch of trials in lock step."""

    def __init__(self, market: Market, settings: Settings, batch: int) -> None:
        trials = settings.trials_of(batch)
        agents, arms = market.means.shape
        self.lanes = lanes = len(trials)
        self._market = market
        self._feedback = settings.feedback
        self._paths = SamplePaths(market.rewards, settings, agents, trials)
        # A pass is a proposal to arm −1, which takes everyone and pays nothing. The tables are
        # flat, and a proposal's entry is its arm plus an offset of shape (agents, lanes).
        with_pass = ((0, 0), (1, 0))
        self._ranks = np.pad(market.arm_ranks.T, with_pass).ravel()  # (agents, 1 + arms)
        self._means = np.pad(market.means, with_pass, constant_values=np.nan).ravel()
        self._vacant = np.full(lanes * (1 + arms), agents)  # (lanes, 1 + arms), below every rank
        self._of_agent, self._of_lane = 1 + np.indices((agents, lanes)) * (1 + arms)
        # The agent of each rank at each arm, and −1 past the last: (arms, agents + 1).
        by_rank = np.pad(market.arm_ranks.argsort(), ((0, 0), (0, 1)), constant_values=-1)
        self._by_rank = by_rank.astype(AGENT).ravel()
        self._of_arm = np.arange(arms) * (agents + 1)

        self._moves = [b""] * agents
        self._began = [0] * agents
        self._expires = [0] * agents
        self._earned_before = np.zeros((agents, lanes))

        self.ledger = Ledger(market, agent_optimal(market), lanes, settings.rounds)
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
        entries, cells = self._of_agent + arms, self._of_lane + arms
        ranks, accepted = self._ranks[entries], self._vacant.copy()
        np.minimum.at(accepted, cells.ravel(), ranks.ravel())
        self.blocked = blocked = accepted[cells] != ranks

        flags = blocked.tobytes()
        rounds = 1 if 1 in flags else min(min(self._expires) - ledger.played, ledger.room, at_most)
        means = self._means[entries]
        means[blocked] = np.nan
        ledger.record(rounds, arms, blocked, self._paths.draw(means, rounds))

        # The last round is not reported: a hold cut short would differ only by telling T.
        self.finished = not ledger.room
        if not self.finished:
            self._report(flags, accepted)

    def _proposed(self) -> NDArray[np.intp]:
        moves = np.frombuffer(b"".join(self._moves), ARM)
        if self._feedback == "central":
            rankings = moves.reshape(*self.arms.shape, -1).swapaxes(0, 1)
            return deferred_acceptance(rankings, self._market.arm_ranks).T.copy()
        return moves.astype(np.intp).reshape(self.arms.shape)

    def _report(self, flags: bytes, accepted: NDArray[np.intp]) -> None:
        """Wake the agents who were blocked, and those whose holds have run out."""
        lanes, played, total = self.lanes, self.ledger.played, self.ledger.rewards
        winners = assigned = None
        if self._feedback == "public":
            winners = self._by_rank[self._of_arm + accepted.reshape(lanes, -1)[:, 1:]].tobytes()
        earned = (total - self._earned_before).astype(REWARD, copy=False).tobytes()
        for agent, expiry in enumerate(self._expires):
            start, end = agent * lanes, (agent + 1) * lanes
            blocked = flags[start:end]
            if expiry == played or 1 in blocked:
                if self._feedback == "central":
                    assigned = self.arms[agent].astype(ARM).tobytes()
                rounds, rewards = played - self._began[agent], earned[8 * start : 8 * end]
                self.reports[agent] = Report(rounds, blocked, rewards, winners, assigned)
                self.awaited.add(agent)
        if len(self.awaited) == len(total):
            self._earned_before = total
        elif woken := list(self.awaited):
            self._earned_before[woken] = total[woken]
