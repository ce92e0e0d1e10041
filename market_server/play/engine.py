"""The round engine: proposals go in, outcomes come out. It does no I/O."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from market_server.play.arms import Acceptance, LearningArms, RandomTies, UserArms
from market_server.play.header import Header
from market_server.play.lane_markets import Array, LaneMarkets
from market_server.play.ledger import Ledger
from market_server.play.sample_paths import SamplePaths
from market_server.play.user_functions import UserMeasure
from protocol.arrays import ARM, FLAG
from protocol.messages import LEVELS, PASS
from protocol.usercode.code import UserCode

_NOTHING = np.array(np.nan)  # a blocked agent's mean. NumPy is quicker with an array than a number


class Move(NamedTuple):
    """A valid proposal, laid out as on the wire and in the journal."""

    arms: bytes
    hold: int
    stop: bytes | None = None  # a platform's flag for each lane whose arms are a recommendation


class Report(NamedTuple):
    """What became of one slot's move. Its arrays have the lane as their first axis."""

    rounds: int
    blocked: Array
    rewards: Array
    winners: Array | None = None
    assigned: Array | None = None
    matching: Array | None = None
    arm_rewards: Array | None = None


class Engine:
    """Plays one batch of trials in lock step. A slot plays one agent, or a platform's plays all."""

    def __init__(self, header: Header, batch: int, *, user_measures: bool = True) -> None:
        settings, trials = header.settings, header.trial_ids(batch)
        in_lanes = [header.market_of(trial) for trial in settings.trials_of(batch)]
        self.markets = markets = LaneMarkets(in_lanes, settings.arms_learn)
        agents, lanes = markets.agents, markets.lanes
        self._level = level = LEVELS[settings.feedback]
        self._means = markets.flat(lambda market: market.means, np.nan)  # a pass pays nothing
        self._acceptance = Acceptance(markets)
        self._paths = SamplePaths(header.market.rewards, settings, agents, trials)
        self._learning: LearningArms | None = None
        self._ties: RandomTies | None = None
        if settings.arms_learn:
            kind = UserArms if isinstance(settings.arm_policy, UserCode) else LearningArms
            self._learning = kind(self._acceptance, header.market.rewards, settings, trials)
        elif markets.arms_have_ties:
            self._ties = RandomTies(self._acceptance, settings, trials)

        self._slots = range(level.slots(agents))
        shape = (agents, lanes, markets.arms) if level.ranking else (agents, lanes)
        self._moves = bytearray(np.full(shape, PASS, ARM).tobytes())  # slot after slot
        self._proposals = np.frombuffer(self._moves, ARM).reshape(shape)
        self._in_a_row = self._proposals.reshape(agents * lanes, *shape[2:])
        if level.all_agents:
            self._proposals = self._proposals.reshape(lanes, agents).T
        self._began = [0 for _ in self._slots]
        self._expires = [0 for _ in self._slots]
        self._earned_before = self._arms_earned_before = np.zeros((agents, lanes))
        self._shared: tuple[Array | None, Array | None] | None = None

        self.ledger = Ledger(markets, settings.rounds, may_stop=level.all_agents)
        if user_measures:
            for name, code in settings.measures.items():
                self.ledger.user_measures[name] = UserMeasure(code, markets)
        self.finished = False
        self.awaited = set(self._slots)
        # These are (agents, lanes): the latest round, and what an awaited agent's move earned.
        self.arms = np.full((agents, lanes), PASS)
        self.blocked = np.zeros((agents, lanes), bool)
        self.earned = self._earned_before

    def submit(self, slot: int, move: Move) -> None:
        """Take the move of an awaited slot."""
        self.awaited.remove(slot)
        self._began[slot] = played = self.ledger.played
        self._expires[slot] = played + move.hold
        size = len(move.arms)
        self._moves[slot * size : (slot + 1) * size] = move.arms
        if self._level.all_agents:
            self._keep_recommendations(move.stop)

    def submit_all(self, proposals: Array, hold: int) -> None:
        """With every agent awaited, take the valid arms or rankings of one after another."""
        self.awaited.clear()
        played, slots = self.ledger.played, len(self._slots)
        self._began, self._expires = [played] * slots, [played + hold] * slots
        self._in_a_row[...] = proposals

    def advance(self, at_most: int) -> None:
        """With nobody awaited, play a stretch of equal rounds. Those whom it wakes are awaited."""
        ledger = self.ledger
        self.arms = arms = self._proposed()
        entries = self.markets.entries + arms
        blocked, cutoffs = self._resolve(arms, entries)
        self.blocked, self._cutoffs, flags = blocked, cutoffs, blocked.tobytes()
        means = self._means.take(entries)
        if 1 in flags:
            rounds = 1
            np.putmask(means, blocked, _NOTHING)
        else:
            rounds = min(min(self._expires) - ledger.played, ledger.room, at_most)
        ledger.record(rounds, arms, blocked, cutoffs, self._paths.draw(means, arms, rounds))
        if self._learning:
            self._learning.learn(arms, blocked, rounds)

        # The last round is not reported: a hold cut short would differ only by telling T.
        self.finished = not ledger.room
        if not self.finished:
            self._wake(flags)

    def report(self, slot: int) -> Report | None:
        """For an awaited slot, with all that the run's level is told. None before any round."""
        if not self.ledger.played:
            return None
        rounds, told = self.ledger.played - self._began[slot], self._level.told
        if self._level.all_agents:
            arm_rewards = None
            if self._learning:
                arm_rewards = (self._learning.total - self._arms_earned_before).T
            return Report(rounds, self.blocked.T, self.earned.T, arm_rewards=arm_rewards)
        if not told:
            return Report(rounds, self.blocked[slot], self.earned[slot])
        self._shared = winners, matching = self._shared or self._told_to_all()
        assigned = self.arms[slot].astype(ARM) if "assigned" in told else None
        return Report(rounds, self.blocked[slot], self.earned[slot], winners, assigned, matching)

    def _keep_recommendations(self, stop: bytes | None) -> None:
        """A lane in which the platform has stopped keeps its matching, whatever is proposed."""
        stopped_after = self.ledger.stopped_after
        assert stopped_after is not None
        going = np.isinf(stopped_after)
        np.copyto(self._proposals, self.arms, casting="unsafe", where=~going)
        if stop is not None:
            self.ledger.stop(np.flatnonzero(going & np.frombuffer(stop, FLAG)))
            if not np.isinf(stopped_after).any():
                self._expires = [2**62]  # nobody is blocked in a matching, so nothing wakes it
        if self._learning:
            self._arms_earned_before = self._learning.total

    def _proposed(self) -> NDArray[np.intp]:
        if not self._level.ranking:
            return self._proposals.astype(np.intp, "C")
        ranks = self._ties.table(self.ledger.played + 1) if self._ties else None
        return self._acceptance.deferred_acceptance(self._proposals, ranks)

    def _resolve(self, arms: Array, entries: Array) -> tuple[Array, Array]:
        """Who is blocked, and the arms' cutoffs by their true preferences."""
        acceptance = self._acceptance
        ranks = acceptance.table.take(entries)
        blocked, cutoffs = acceptance.resolve(arms, ranks)
        # How an arm chooses matters only if it must turn someone away, so holds stay exact.
        # True ranks do not show that where they are tied.
        choosing = self._learning or self._ties
        if choosing and (self.markets.arms_have_ties or blocked.any()):
            blocked = choosing.blocked(arms, ranks, self.ledger.played + 1)
            _, cutoffs = acceptance.resolve(np.where(blocked, PASS, arms), ranks)
        return blocked, cutoffs

    def _wake(self, flags: bytes) -> None:
        """Await the slots in which an agent was blocked, and those whose holds have run out."""
        played, total = self.ledger.played, self.ledger.rewards
        self.earned, self._shared = total - self._earned_before, None
        self.earned.setflags(write=False)
        self.blocked.setflags(write=False)
        if max(self._expires) == played:
            self.awaited.update(self._slots)
        else:
            size = len(flags) // len(self._slots)
            for slot, expiry in enumerate(self._expires):
                if expiry == played or flags.find(1, slot * size, (slot + 1) * size) >= 0:
                    self.awaited.add(slot)
        if len(self.awaited) == len(self._slots):
            self._earned_before = total
        elif woken := list(self.awaited):
            self._earned_before = self._earned_before.copy()  # it may be an earlier total
            self._earned_before[woken] = total[woken]

    def _told_to_all(self) -> tuple[Array | None, Array | None]:
        """The winners, and with seats the matching, if the level has them."""
        if "winners" not in self._level.told:
            return None, None
        winners = self._acceptance.winners(self._cutoffs, self.arms, self.blocked)
        winners.setflags(write=False)  # in one process, all agents get this very array
        if not self.markets.has_seats:
            return winners, None
        return winners, np.where(self.blocked, PASS, self.arms).T.astype(ARM, order="C")
