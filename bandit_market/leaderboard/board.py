"""Policies' scores on the suite, and how they rank."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bandit_market.leaderboard.suite import SUITE, Size
from market_server.results.measure import Floats, Spread, standard_error
from market_server.results.result import REPLAY_FAILED, Result
from protocol.messages import FEEDBACK_LEVELS, LEVELS, Feedback

# Where a curve is kept, as shares of the horizon. Each is one of a run's checkpoints.
_THOUSANDTHS = 5, 10, 20, 35, 50, 75, 100, 150, 200, 300, 400, 500, 600, 700, 800, 900, 1000
CURVE = tuple(share / 1000 for share in _THOUSANDTHS)


class Group(NamedTuple):
    """What a policy is told. Only policies of one group compete on equal terms."""

    feedback: Feedback
    knows_horizon: bool

    def __str__(self) -> str:
        return f"{self.feedback} + T" if self.knows_horizon else self.feedback

    @property
    def order(self) -> tuple[int, bool]:
        return FEEDBACK_LEVELS.index(self.feedback), self.knows_horizon

    def includes(self, other: "Group") -> bool:
        """Whether the other is told no more. `public` and `central` are told different things."""
        if other.knows_horizon and not self.knows_horizon:
            return False
        ours, theirs = LEVELS[self.feedback], LEVELS[other.feedback]
        if ours.all_agents or theirs.all_agents:
            return ours.all_agents
        return set(theirs.told) <= set(ours.told)


@dataclass(frozen=True, eq=False)
class Score:
    """One policy in one scenario. It is rounded as stored, so that equal play ties."""

    group: Group
    digest: str
    worst_regret: Floats  # (trials,)
    unstable_rounds: Floats  # (trials,)
    curve: Floats  # the mean worst regret at each share of CURVE

    @classmethod
    def of(cls, result: Result) -> "Score":
        worst, unstable = (result.measures[key] for key in ("worst_regret", "unstable_rounds"))
        rounds = np.array(CURVE) * result.rounds_played
        return cls(
            group=Group(result.settings.feedback, knows_horizon=bool(result.horizons)),
            digest=result.digest,
            worst_regret=worst.by_trial[0].round(2),
            unstable_rounds=unstable.by_trial[0],
            curve=np.interp(rounds, result.checkpoints, worst.curves[0, :, 0]).round(1),
        )

    @property
    def mean(self) -> float:
        return float(self.worst_regret.mean())

    @property
    def median(self) -> float:
        return float(np.median(self.worst_regret))

    @property
    def p99(self) -> float:
        return float(np.quantile(self.worst_regret, 0.99))

    def as_dict(self) -> dict[str, Any]:
        return {
            "worst_regret": _spread(self.worst_regret),
            "unstable_rounds": _spread(self.unstable_rounds),
            **self.group._asdict(),
            "digest": self.digest,
        }


@dataclass(frozen=True, kw_only=True)
class Place:
    """Where a policy stands in one scenario. Ranks count from 1, and equal means tie."""

    policy: str
    score: Score
    rank: int  # within its group
    of: int
    overall_rank: int  # among all that are told no more than it is
    overall_of: int


@dataclass(frozen=True)
class Board:
    """By scenario, then by policy: a score, or why there is none."""

    size: Size
    scores: dict[str, dict[str, Score]] = field(default_factory=lambda: {s: {} for s in SUITE})
    left_out: dict[str, dict[str, str]] = field(default_factory=lambda: {s: {} for s in SUITE})
    tuned: set[str] = field(default_factory=set)  # the stored policies whose text has parameters

    def enter(self, scenario: str, policy: str, entry: Score | str) -> None:
        """In place of what the policy had there."""
        self.scores[scenario].pop(policy, None)
        self.left_out[scenario].pop(policy, None)
        if isinstance(entry, Score):
            self.scores[scenario][policy] = entry
        else:
            self.left_out[scenario][policy] = entry

    def enter_results(self, policy: str, results: Mapping[str, Result]) -> None:
        """By scenario. A policy that failed its replay in one of them is ranked in none."""
        failed = next((result for result in results.values() if result.replayed is False), None)
        for scenario, result in results.items():
            if failed is None:
                self.enter(scenario, policy, Score.of(result))
            else:
                reason = f"{REPLAY_FAILED}, and is not ranked: {failed.replay_difference}"
                self.enter(scenario, policy, reason.rstrip(":. "))

    def places(self, scenario: str) -> list[Place]:
        """Group by group, from the lowest mean worst regret."""
        scores, places = self.scores[scenario], []
        for policy in sorted(scores, key=lambda p: (scores[p].group.order, scores[p].mean)):
            own = scores[policy]
            equals = [score for score in scores.values() if score.group == own.group]
            rivals = [score for score in scores.values() if own.group.includes(score.group)]
            place = Place(
                policy=policy,
                score=own,
                rank=1 + sum(score.mean < own.mean for score in equals),
                of=len(equals),
                overall_rank=1 + sum(score.mean < own.mean for score in rivals),
                overall_of=len(rivals),
            )
            places.append(place)
        return places

    def best_rival(self, scenario: str, policy: str) -> str | None:
        """The best other policy that is told no more than this one is."""
        scores = self.scores[scenario]
        group = scores[policy].group
        rivals = [name for name in scores if name != policy and group.includes(scores[name].group)]
        return min(rivals, key=lambda name: scores[name].mean, default=None)

    def groups(self) -> dict[str, Group]:
        """Each policy's, group by group, from the best average rank."""
        ranks: dict[tuple[str, Group], list[int]] = {}
        for place in (place for scenario in SUITE for place in self.places(scenario)):
            ranks.setdefault((place.policy, place.score.group), []).append(place.rank)
        return dict(sorted(ranks, key=lambda key: (key[1].order, np.mean(ranks[key]), key[0])))


def _spread(values: Floats) -> dict[str, float | None]:
    q25, median, q75, p99 = np.quantile(values, [0.25, 0.5, 0.75, 0.99]).tolist()
    spread = Spread(float(values.mean()), q25, q75, float(standard_error(values)))
    return {**spread.as_dict(), "median": median, "p99": p99}
