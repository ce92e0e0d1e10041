"""How often the benchmark's 95% intervals cover the truth: `python -m benchmarks.coverage`.

For each scenario and each pair of policies, the stored trials stand for all possible trials, and
new runs are drawn from them with replacement. So this misses trials worse than any stored one.
"""

from itertools import combinations

import numpy as np

from bandit_market.analysis.statistics import paired
from bandit_market.leaderboard.board import Board
from bandit_market.leaderboard.stored import load_baselines
from bandit_market.leaderboard.suite import FULL

RUNS = 200  # for each pair


def coverage(board: Board, trials: int) -> str:
    rng, outcomes = np.random.default_rng(0), []
    for scores in board.scores.values():
        for one, other in combinations(scores.values(), 2):
            truth, runs = one.mean - other.mean, []
            for drawn in rng.integers(board.size.trials, size=(RUNS, trials)):
                found = paired(one.worst_regret[drawn], other.worst_regret[drawn])
                assert found.low is not None and found.high is not None
                runs.append((found.low - 1e-6 <= truth <= found.high + 1e-6, found.dominated))
            outcomes.append(runs)
    covers, marked = np.moveaxis(np.array(outcomes), -1, 0)  # each (pairs, runs)
    poor = (covers & ~marked).sum(axis=1) < 0.8 * (~marked).sum(axis=1)
    return (
        f"{trials} trials: {marked.mean():.0%} of the intervals are marked. The unmarked cover"
        f" {covers[~marked].mean():.1%}, and the marked {covers[marked].mean():.1%}. For"
        f" {poor.mean():.0%} of the {len(covers):,} pairs, the unmarked cover under 80%."
    )


if __name__ == "__main__":
    for count in 100, 50, 20:
        print(coverage(load_baselines(FULL), count))
