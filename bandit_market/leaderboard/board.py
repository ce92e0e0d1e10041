"""Policies' scores on the suite, and how they rank."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bandit_market.leaderboard.suite import SUITE, Size
from market_server.results.measure import Floats, Spread, standard_error
from market_server.results.result import Result
from protocol.messages import FEEDBACK_LEVELS, Feedback

# Where a curve is kept, as shares of the horizon. Each is one of a run's checkpoints.
CURVE = (
    0.005,
    0.01,
    0.02,
    0.035,
    0.05,
    0.075,
    0.1,
    0.15,
    0.2,
    0.3,
    0.4,
    0.5,
    0.6,
    0.7,
    0.8,
    0.9,
    1,
)


class Group(NamedTuple):
    """What a policy is told. Only policies of one group compete on equal terms."""

    feedback: Feedback
    knows_horizon: bool

    def __str__(self) -> str:
        return self.feedback + " + T" * self.knows_horizon

    @property
    def order(self) -> tuple[int, bool]:
        return FEEDBACK_LEVELS.index(self.feedback), self.knows_horizon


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
            Group(result.settings.feedback, bool(result.horizons)),
            result.digest,
            worst.by_trial[0].round(2),
            unstable.by_trial[0],
            np.interp(rounds, result.checkpoints, worst.curves[0, :, 0]).round(1),
        )

    @property
    def mean(self) -> float:
        return float(self.worst_regret.mean())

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


class Place(NamedTuple):
    policy: str
    score: Score
    rank: int  # within its group, from 1
    of: int


@dataclass(frozen=True)
class Board:
    """By scenario, then by policy: a score, or why there is none."""

    size: Size
    scores: dict[str, dict[str, Score]] = field(default_factory=lambda: {s: {} for s in SUITE})
    left_out: dict[str, dict[str, str]] = field(default_factory=lambda: {s: {} for s in SUITE})

    def enter(self, scenario: str, policy: str, entry: Score | str) -> None:
        """In place of what the policy had there."""
        self.scores[scenario].pop(policy, None)
        self.left_out[scenario].pop(policy, None)
        if isinstance(entry, Score):
            self.scores[scenario][policy] = entry
        else:
            self.left_out[scenario][policy] = entry

    def places(self, scenario: str) -> list[Place]:
        """Group by group, from the lowest mean worst regret."""
        scores, places = self.scores[scenario], []
        for policy in sorted(scores, key=lambda p: (scores[p].group.order, scores[p].mean)):
            own = scores[policy]
            means = [score.mean for score in scores.values() if score.group == own.group]
            places.append(Place(policy, own, 1 + sum(m < own.mean for m in means), len(means)))
        return places

    def groups(self) -> dict[str, Group]:
        """Each policy's, group by group, from the best average rank."""
        ranks: dict[tuple[str, Group], list[int]] = {}
        for place in (place for scenario in SUITE for place in self.places(scenario)):
            ranks.setdefault((place.policy, place.score.group), []).append(place.rank)
        return dict(sorted(ranks, key=lambda key: (key[1].order, np.mean(ranks[key]), key[0])))


def _spread(values: Floats) -> dict[str, float | None]:
    q25, q75, p99 = np.quantile(values, [0.25, 0.75, 0.99]).tolist()
    spread = Spread(float(values.mean()), q25, q75, float(standard_error(values)))
    return {**spread.as_dict(), "p99": p99}
