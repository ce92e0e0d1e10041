from collections import Counter

import numpy as np
import pytest

from market_server.files import market_to_dict
from market_server.markets.classes import classify, envy, removal_order
from market_server.markets.generators import generate
from market_server.markets.recipe import CLASSES
from market_server.markets.stable import agent_optimal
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
        (("spc",), {"seed": -1}, "a seed is"),
    ],
)
def test_what_cannot_exist_is_refused_with_the_reason(args, options, cause):
    with pytest.raises(InputError, match=cause):
        generate(*args, **options)
