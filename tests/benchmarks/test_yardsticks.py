import numpy as np
import pytest

from bandit_market import generate, run
from benchmarks import numpy_script, plain_loop, user_code
from market_server.markets.stable import agent_optimal
from market_server.play.settings import Settings


@pytest.mark.parametrize("market_class", ["alpha", "general"])
def test_the_plain_loop_plays_the_same_trial_as_the_product(market_class):
    market, rounds = generate(market_class, seed=1), 1_200
    result = run(
        market, user_code.greedy, rounds=rounds, trials=1, seed=3, in_process=True, replay=False
    )
    stable = market.means[np.arange(5), agent_optimal(market)]
    regret = rounds * stable - plain_loop.gains(market, rounds, seed=3)
    assert regret == pytest.approx(result.measures["regret"].by_trial[:, 0])


@pytest.mark.parametrize(("market_class", "agents", "arms"), [("alpha", 5, 6), ("general", 3, 3)])
def test_the_numpy_script_has_the_products_regret_in_every_trial(market_class, agents, arms):
    market, rounds, trials = generate(market_class, agents, arms, seed=1), 600, 4
    settings = Settings(rounds, trials, 0, trials)
    seeds = (settings.derive("rewards", t, j) for j in range(agents) for t in range(trials))
    noise = np.array([np.random.default_rng(seed).random(rounds) for seed in seeds])
    gains = numpy_script.gains(market, rounds, trials, lambda *_: iter(noise.T))
    regret = run(market, rounds=rounds, trials=trials, in_process=True).measures["regret"].by_trial
    benchmark = market.means[np.arange(agents), agent_optimal(market)]
    assert rounds * benchmark[:, None] - gains == pytest.approx(regret)
