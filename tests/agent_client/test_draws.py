import numpy as np
import pytest

from agent_client.beliefs import posterior_draws
from agent_client.draws import Betas, betas
from agent_client.estimates import Estimates
from agent_client.interface import Outcome, World


def world_of(seeds, arms):
    return World(1, arms, tuple(map(np.random.default_rng, seeds)), (len(seeds),))


@pytest.mark.parametrize(("a", "b"), [(1, 1), (1, 7), (2.5, 1.2), (900, 40)])
def test_betas_from_blocks_have_the_beta_distribution(a, b):
    draw, ones = Betas(world_of(range(100), 10)), np.ones((100, 10))
    ours = np.sort([draw(a * ones, b * ones) for _ in range(200)], axis=None)
    theirs = np.sort(np.random.default_rng(0).beta(a, b, ours.size))
    distance = np.abs(np.searchsorted(theirs, ours) - np.arange(ours.size)).max() / ours.size
    assert distance < 1.95 * np.sqrt(2 / ours.size)  # Kolmogorov–Smirnov, at 0.1%


def test_a_lanes_betas_depend_on_its_own_generator_alone():
    together, alone = Betas(world_of([1, 2, 3], 4)), Betas(world_of([2], 4))
    for a, b in 1 + np.random.default_rng(0).integers(0, 3, (200, 2, 3, 4)):
        assert (together(a, b)[1] == alone(a[1:2], b[1:2])[0]).all()


def test_skipping_numpys_check_changes_no_draw():
    a, b = np.array([[1, 4.5, 30]]), np.array([[2, 1, 7.25]])
    wins, losses = np.random.default_rng(5).chisquare(2 * np.concatenate([a, b]))
    drawn = betas(world_of([5], 3), a, b)
    assert type(drawn) is np.ndarray
    assert (drawn == wins / (wins + losses)).all()


def test_the_gaussian_posterior_has_the_mean_and_spread_of_the_estimate_and_untried_arms_first():
    world = world_of(range(2000), 3)
    estimates, yes = Estimates(world), np.ones(2000, bool)
    estimates.learn(Outcome(yes * 1, 16, yes, ~yes, yes * -80.0))
    draws = next(posterior_draws(world, estimates, sigma=2))
    assert draws[:, 1].mean() == pytest.approx(-5, abs=0.04)
    assert draws[:, 1].std() == pytest.approx(0.5, abs=0.03)
    assert ((-draws).argsort(kind="stable") == [0, 2, 1]).all()
