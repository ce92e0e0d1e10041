import hashlib
import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from market_server.files import market_to_dict
from market_server.markets.generators import generate, market_of
from market_server.markets.recipe import CLASSES
from market_server.markets.rewards import Rewards
from market_server.markets.stable import agent_optimal, arm_optimal, classify, envy, removal_order
from protocol.errors import InputError


@pytest.mark.parametrize("name", CLASSES)
@pytest.mark.parametrize("size", [(3, 3), (5, 6), (11, 15), (9, 3), (3, 60), (200, 200)])
def test_a_market_has_exactly_the_class_and_size_asked_for(name, size):
    market = generate(name, *size, seed=size[0])
    assert (classify(market), market.means.shape) == (name, size)


@pytest.mark.parametrize(
    ("arms", "asked", "least"),
    [(15, None, 0.05), (21, None, 0.05), (51, None, 0.01), (6, 0.2, 0.2)],
)
def test_means_keep_the_gap(arms, asked, least):
    assert generate("spc", 4, arms, min_gap=asked).min_gap >= least


def test_means_are_distributed_as_by_rejection():
    drawn = np.sort(np.random.default_rng(0).random((40_000, 3)))
    kept = drawn[np.diff(drawn).min(axis=1) >= 0.2]
    made = np.sort(generate("serial-dictatorship", 2000, 3, min_gap=0.2).means)
    quartiles = [0.25, 0.5, 0.75]
    assert np.quantile(made, quartiles, axis=0) == pytest.approx(
        np.quantile(kept, quartiles, axis=0), abs=0.025
    )


def test_names_give_away_neither_the_matching_nor_the_order():
    arms, firsts = Counter(), Counter()
    for seed in range(300):
        market = generate("spc", 3, 3, seed=seed)
        matching = agent_optimal(market)
        arms[matching[0]] += 1
        firsts[removal_order(np.logical_or(*envy(market, matching)))[0]] += 1
    assert min(arms[arm] for arm in range(3)) > 70
    assert firsts[0] < 240  # unshuffled, agent a could always go first


def test_the_seed_alone_decides_the_market():
    first, again, other = (generate("alpha", seed=seed) for seed in (2**128 - 1, 2**128 - 1, 0))
    assert market_to_dict(first) == market_to_dict(again) != market_to_dict(other)
    assert first.means.shape == (5, 6)


@pytest.mark.parametrize(
    ("args", "options", "cause"),
    [
        (("alpha", 2, 9), {}, "no 2×9 market has the class alpha"),
        (("spc", 1, 3), {}, "narrower class"),
        (("general", 4, 1), {}, "narrower class"),
        (("uniform",), {}, "not one of"),
        (("spc", 0), {}, "1 to 2,000 agents"),
        (("spc", 5, 10**9), {}, "1 to 2,000 arms"),
        (("spc", 5, 22), {"min_gap": 0.05}, "widest gap that fits is 1/21"),
        (("spc",), {"min_gap": 0}, "the gap must be"),
        (("spc",), {"min_gap": np.nan}, "the gap must be"),
        (("spc", 3, 6), {"gap": 0.25}, "widest gap that fits is 1/5"),
        (("spc",), {"gap": 0.1, "min_gap": 0.1}, "not both"),
        (("spc",), {"correlation": -1}, "a number from 0"),
        (("alpha",), {"several_stable": True}, "has one stable matching"),
        (("random", 3), {"several_stable": True, "seats": 3}, "more agents than seats"),
        (("spc",), {"seats": 0}, "1 to 2,000 seats"),
        (("spc",), {"seed": -1}, "a seed is"),
    ],
)
def test_what_cannot_exist_is_refused_with_the_reason(args, options, cause):
    with pytest.raises(InputError, match=cause):
        generate(*args, **options)


# Made with the first release.
RELEASED = {
    "serial-dictatorship": "dfad90d82829d7ac",
    "spc": "ea53a0f6140c2164",
    "alpha": "99a4f37c94a13cad",
    "general": "a641bcab99fa793a",
}


@pytest.mark.parametrize("name", CLASSES)
def test_released_seeds_give_the_released_markets(name):
    sizes = ((3, 3), None), ((5,), None), ((9, 4), 0.2), ((11, 30), None)
    markets = [generate(name, *size, seed=s, min_gap=gap) for size, gap in sizes for s in range(5)]
    text = json.dumps([*map(market_to_dict, markets)])
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == RELEASED[name]


def test_random_markets_fall_in_each_class_as_often_as_all_profiles_do():
    found = Counter(classify(generate("random", 3, 3, seed=seed)) for seed in range(1000))
    shares = np.array([1296, 29544, 864, 14952]) / 6**6
    assert [found[name] / 1000 for name in CLASSES] == pytest.approx(shares, abs=0.04)


@pytest.mark.parametrize(
    ("gap", "rewards", "means"),
    [(0.2, None, [0.2, 0.4, 0.6, 0.8]), (1, Rewards("gaussian", 1), [-1, 0, 1, 2])],
)
def test_an_even_gap_spaces_every_agents_means_around_a_half(gap, rewards, means):
    market = generate("alpha", 3, 4, gap=gap, rewards=rewards)
    assert np.sort(market.means).tolist() == [means] * 3


@pytest.mark.parametrize("correlation", [0, 10, 100])
def test_agents_agree_as_often_as_logistic_noise_around_a_quality_would_have_it(correlation):
    rng = np.random.default_rng(0)
    lead = correlation * np.subtract(*rng.random((2, 50_000)))
    first, second = (lead + np.subtract(*rng.logistic(size=(2, 50_000))) > 0 for _ in range(2))
    means = np.array(
        [generate("random", 2, 20, seed=s, correlation=correlation).means for s in range(200)]
    )
    prefers = means[..., :10] > means[..., 10:]
    agreed = (prefers[:, 0] == prefers[:, 1]).mean()
    assert agreed == pytest.approx((first == second).mean(), abs=0.03)


@pytest.mark.parametrize("name", CLASSES)
def test_correlation_and_seats_keep_the_class_of_the_rankings(name):
    market = generate(name, 6, 4, correlation=10, seats=2)
    assert market.capacities.tolist() == [2] * 4
    assert classify(replace(market, capacities=None)) == name


@pytest.mark.parametrize(("name", "size", "seats"), [("general", (5, 6), 1), ("random", (6, 3), 2)])
def test_several_stable_matchings_can_be_insisted_on(name, size, seats):
    for seed in range(15):
        market = generate(name, *size, seed=seed, seats=seats, several_stable=True)
        assert (agent_optimal(market) != arm_optimal(market)).any()


def test_a_trials_market_follows_from_the_recipe_and_the_trial_alone():
    own = generate("spc", 4, seed=3, gap=0.1)
    trials = [market_of(own.recipe, trial) for trial in (None, 0, 1, 2, 1)]
    saved = [json.dumps(market_to_dict(market)) for market in (own, *trials)]
    assert [saved.index(each) for each in saved] == [0, 0, 2, 3, 4, 3]
    assert {(classify(market), market.min_gap) for market in trials} == {("spc", 0.1)}
    other_seed = market_of(replace(own.recipe, seed=4), 0)
    assert json.dumps(market_to_dict(other_seed)) not in saved


def test_the_class_may_be_left_out_and_a_sigma_given_beside_the_family():
    market = generate(rewards="gaussian", sigma=1)
    assert (market.recipe.market_class, market.rewards.sigma) == ("alpha", 1)
