import numpy as np
import pytest

from agent_client.beliefs import bounds
from agent_client.estimates import Estimates
from agent_client.interface import Outcome, World
from agent_client.runtime.loader import load_policy
from agent_client.runtime.stepping import Runner
from bandit_market import Market, run


def estimates_of(matches, rewards):
    estimates = Estimates(World(1, len(matches), (None,), (1,)))
    estimates.matches += matches
    estimates.rewards += rewards
    return estimates


@pytest.mark.parametrize("z", [-2, 0.5, 3.5])
def test_a_wilson_bound_is_z_of_its_own_standard_errors_from_the_mean(z):
    n, means = np.array([8, 30, 1000]), np.array([0.25, 0.5, 0.9])
    [bound] = bounds(estimates_of(n, n * means), np.array(z), None)
    assert (bound - means) / np.sqrt(bound * (1 - bound) / n) == pytest.approx(z)


def test_with_a_sigma_the_bound_is_gaussian_and_an_untried_arm_comes_first():
    [[tried, untried]] = bounds(estimates_of([4, 0], [-20, 0]), np.array(3), 2)
    assert tried == -5 + 3 and untried > 1e6


def first_choices(blocked_in_round):
    """Arm 0 pays 0.4 and arm 1 pays 0.5. Arm 0 blocks in the given round of each walk of three."""
    world = World(3, 2, (np.random.default_rng(0),), (1,))
    runner = Runner(load_policy("ucb-backoff:a=0,z=30,patience=1000"), world)
    firsts, outcome = [], None
    for t in range(600):
        arm = runner.step(outcome).arm
        blocked = (arm == 0) & (t % 3 == blocked_in_round)
        outcome = Outcome(arm, 1, ~blocked, blocked, ~blocked * (0.4 + 0.1 * arm))
        firsts += [arm.item()] * (t % 3 == 0)
    return firsts


def test_it_stays_hopeful_of_an_arm_that_blocks_at_once_but_not_of_one_that_displaces_it():
    assert set(first_choices(0)) == {0}
    assert np.mean(first_choices(1)) > 0.9  # a fair draw still favours arm 0 now and then


def test_an_agent_that_overrates_an_arm_does_not_hold_the_others_in_a_worse_matching():
    # When c tries x, it displaces a, who displaces b, who displaces c. Then a and b are worse off.
    means = [[0.9, 0.3, 0.1], [0.3, 0.9, 0.1], [0.48, 0.1, 0.5]]
    market = Market(("a", "b", "c"), ("x", "y", "z"), means, [[2, 0, 1], [0, 1, 2], [0, 1, 2]])
    result = run(market, "ucb-backoff", rounds=10_000, trials=20, in_process=True)
    assert result.stable_match == {"a": "x", "b": "y", "c": "z"}
    assert result.settled > 0.9
    assert result.measures["worst_regret"].by_trial.max() < 1_500
