import numpy as np
import pytest

from market_server.markets.rewards import Rewards
from market_server.play.sample_paths import SamplePaths
from market_server.play.settings import Settings

MEANS = np.array([[0.0], [0.2], [0.5], [0.8], [1.0]])
SHAPE = np.maximum(MEANS, 1 - MEANS), np.minimum(MEANS, 1 - MEANS)
VARIANCES = {
    Rewards(): MEANS * (1 - MEANS),
    # Beta(a, b) has variance μ(1 − μ) / (a + b + 1), and here the smaller of a and b is 1.
    Rewards("beta"): MEANS * (1 - MEANS) * SHAPE[1] / (SHAPE[0] + 2 * SHAPE[1]),
    Rewards("gaussian", 0.5): np.full_like(MEANS, 0.25),
}
pytestmark = pytest.mark.parametrize("rewards", VARIANCES, ids=lambda rewards: rewards.family)


def paths(rewards, trials):
    return SamplePaths(rewards, Settings(10**6, 100, 0, 100), len(MEANS), trials)


def test_rewards_have_the_stated_mean_and_variance(rewards):
    source = paths(rewards, range(100))
    draws = np.hstack([source.draw(np.tile(MEANS, 100), None, 1) for _ in range(400)])
    assert draws.mean(axis=1) == pytest.approx(MEANS.ravel(), abs=0.01)  # 4 standard errors
    assert draws.var(axis=1) == pytest.approx(VARIANCES[rewards].ravel(), abs=0.008)
    assert (draws.min() >= 0 and draws.max() <= 1) == (rewards.family != "gaussian")


def test_a_sum_is_exactly_the_same_however_rounds_and_trials_are_grouped(rewards):
    crowd, alone = paths(rewards, range(100)), paths(rewards, range(7, 8))
    whole = crowd.draw(np.tile(MEANS, 100), None, 2500)[:, 7:8]
    pieces = sum(alone.draw(MEANS, None, rounds) for rounds in (1, 1, 998, 1500))
    assert whole.tolist() == pieces.tolist()
