from collections import Counter
from itertools import permutations, product

import numpy as np
import pytest

from market_server.files import load_market, market_from_dict
from market_server.markets.market import Market
from market_server.markets.recipe import CLASSES
from market_server.markets.stable import agent_optimal, arm_optimal, classify


def test_the_counts_over_all_3x3_profiles_are_the_known_ones():
    # Renaming the arms changes no class, so each profile with the first agent's order fixed
    # stands for six.
    orders = list(permutations(range(3)))
    counts, unique = Counter(), Counter()
    for rest in product(orders, repeat=5):
        means = np.array([orders[0], *rest[:2]]) / 2
        market = Market(("a", "b", "c"), ("1", "2", "3"), means, rest[2:])
        name = classify(market)
        counts[name] += 6
        unique[name] += 6 * int((agent_optimal(market) == arm_optimal(market)).all())
    assert counts == {"serial-dictatorship": 1296, "spc": 29544, "alpha": 864, "general": 14952}
    assert unique["general"] == 2376
    assert unique.total() == 34080  # OEIS A344666


@pytest.mark.parametrize(
    ("agents", "arms", "expected"),
    [
        ("321 321 213", "acb abc cba", "alpha"),
        ("3214 3214 2143", "acb abc cba bca", "alpha"),
        ("321 321 213 123", "acbd abdc cbad", "alpha"),
        ("12 21 12", "abc abc", "serial-dictatorship"),
        ("12 21 12", "abc acb", "spc"),
        ("12 21 12", "bac abc", "general"),
    ],
)
def test_unmatched_agents_and_arms_do_not_confuse_the_classifier(agents, arms, expected):
    data = {
        "agent_preferences": dict(zip("abcd", map(list, agents.split()), strict=False)),
        "arm_preferences": dict(zip("1234", map(list, arms.split()), strict=False)),
    }
    assert classify(market_from_dict(data)) == expected


@pytest.mark.parametrize("name", CLASSES)
def test_each_reference_market_has_the_class_that_it_is_named_for(shared, name):
    assert classify(load_market(shared / "reference" / f"{name}.json")) == name
