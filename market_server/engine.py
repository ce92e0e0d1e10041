"""The round engine: proposals go in, outcomes come out. It does no I/O."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from market_server.ledger import Ledger
from market_server.market import Market
from market_server.rewards import SamplePaths
from market_server.settings import Settings
from market_server.stable import agent_optimal, deferred_acceptance
from protocol.messages import AGENT, ARM, REWARD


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
        # A pass is a proposal to an extra arm, which takes everyone and pays nothing.
        self._ranks = np.pad(market.arm_ranks.T, ((0, 0), (0, 1))).ravel()  # (agents, arms + 1)
        self._means = np.pad(market.means, ((0, 0), (0, 1))).ravel()
        self._rows = np.arange(agents)[:, None] * (arms + 1)
        self._cells = np.arange(lanes) * (arms + 1)
        # The agent of each rank at each arm, and -1 past the last: (arms, agents + 1).
        self._by_rank = np.pad(market.arm_ranks.argsort(), ((0, 0), (0, 1)), constant_values=-1)

        self._moves = [b""] * agents
        self._began = [0] * agents
        self._expires = [0] * agents
        self._earned_before = np.zeros((agents, lanes))

        self.ledger = Ledger(market, agent_optimal(market), lanes, settings.rounds)
        self.awaited = set(range(agents))
        self.reports: dict[int, Report] = {}
        # The latest round, as (agents, lanes). A pass is arm K.
        self.arms = np.full((agents, lanes), arms)
        self.blocked = np.zeros((agents, lanes), bool)

    @property
    def finished(self) -> bool:
        return not self.ledger.room

    def submit(self, agent: int, move: Move) -> None:
        """Take the move of an awaited agent."""
        self.awaited.remove(agent)
        self._moves[agent] = move.arms
        self._began[agent] = self.ledger.played
        self._expires[agent] = self.ledger.played + move.hold

    def advance(self, at_most: int) -> None:
        """With nobody awaited, play a stretch of equal rounds. Those whom it wakes are awaited."""
        ledger = self.ledger
        self.arms = arms = self._proposed()
        entries = self._rows + arms
        ranks = self._ranks[entries]
        cells = self._cells + arms
        accepted = np.full(self.lanes * (len(self._market.arms) + 1), len(self._moves))
        np.minimum.at(accepted, cells.ravel(), ranks.ravel())
        self.blocked = blocked = accepted[cells] != ranks

        flags = [row.tobytes() for row in blocked]
        stopped = [1 in row for row in flags]
        rounds = (
            1 if any(stopped) else min(min(self._expires) - ledger.played, ledger.room, at_most)
        )
        rewards = self._paths.draw(self._means[entries], rounds)
        np.putmask(rewards, blocked | (arms == len(self._market.arms)), 0)
        ledger.record(rounds, arms, blocked, rewards)

        # The last round is not reported: a hold cut short would differ only by telling T.
        if not self.finished:
            self.awaited = {
                agent
                for agent, expiry in enumerate(self._expires)
                if stopped[agent] or expiry == ledger.played
            }
            self._report(flags, accepted)

    def _proposed(self) -> NDArray[np.intp]:
        arms = np.frombuffer(b"".join(self._moves), ARM).astype(np.intp)
        if self._feedback == "central":
            rankings = arms.reshape(len(self._moves), self.lanes, -1).swapaxes(0, 1)
            arms = deferred_acceptance(rankings, self._market.arm_ranks).T
        return arms.reshape(-1, self.lanes) % (len(self._market.arms) + 1)

    def _report(self, flags: list[bytes], accepted: NDArray[np.intp]) -> None:
        arms = len(self._market.arms)
        winners = assigned = None
        if self._feedback == "public":
            ranks = accepted.reshape(self.lanes, -1)[:, :-1]
            winners = self._by_rank[np.arange(arms), ranks].astype(AGENT).tobytes()
        if self._feedback == "central":
            assigned = np.where(self.arms == arms, -1, self.arms).astype(ARM)
        earned = (self.ledger.rewards - self._earned_before).astype(REWARD, copy=False)
        for agent in self.awaited:
            self._earned_before[agent] = self.ledger.rewards[agent]
            self.reports[agent] = Report(
                self.ledger.played - self._began[agent],
                flags[agent],
                earned[agent].tobytes(),
                winners,
                None if assigned is None else assigned[agent].tobytes(),
            )
