import numpy as np
import pytest

from bandit_market import generate, run
from benchmarks import plain_loop
from market_server.markets.stable import agent_optimal


@pytest.mark.parametrize("market_class", ["alpha", "general"])
def test_the_plain_loop_plays_the_same_trial_as_the_product(market_class):
    market, rounds = generate(market_class, seed=1), 1_200
    result = run(market, "ucb-d4", rounds=rounds, trials=1, seed=3, in_process=True)
    stable = market.means[np.arange(5), agent_optimal(market)]
    regret = rounds * stable - plain_loop.gains(market, rounds, seed=3)
    assert regret == pytest.approx(result.measures["regret"].by_trial[:, 0])
