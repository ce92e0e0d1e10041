import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from market_server.files import load_market, market_from_dict
from market_server.markets.market import Market
from market_server.markets.names import default_agents, default_arms
from market_server.markets.stable import agent_optimal, arm_optimal, count_stable
from tests.market_server.markets.brute_force import stable_matchings


def market_of(rankings, arm_ranks):
    agents, arms = np.shape(rankings)
    means = 1 - np.argsort(rankings) / arms
    return Market(default_agents(agents), default_arms(arms), means, arm_ranks)


@st.composite
def markets(draw):
    """Arms that dislike those who like them make for many stable matchings."""
    agents, arms = draw(st.integers(1, 6)), draw(st.integers(1, 4))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    means = rng.random((agents, arms))
    ranks = (means.T + rng.random((arms, agents)) * draw(st.sampled_from([0, 0.3, 99]))).argsort()
    seats = rng.integers(1, draw(st.sampled_from([1, 2, 3])), arms, endpoint=True)
    refused = rng.random(means.shape) < draw(st.sampled_from([0, 0.15, 0.5]))
    names = default_agents(agents), default_arms(arms)
    return Market(*names, means, ranks.argsort(), None, seats, refused)


def worth(market, matching):
    return np.array([market.means[j, k] if k >= 0 else -1 for j, k in enumerate(matching)])


def held_ranks(market, matching):
    """Each arm's ranks of its agents, best first."""
    return [sorted(ranks[np.equal(matching, k)]) for k, ranks in enumerate(market.arm_ranks)]


@settings(max_examples=200)
@given(markets())
def test_the_two_optima_are_stable_and_each_is_its_sides_best(market):
    best, worst = agent_optimal(market), arm_optimal(market)
    every = stable_matchings(market)
    assert best.tolist() in every
    assert worst.tolist() in every
    for matching in every:
        assert (worth(market, best) >= worth(market, matching)).all()
        for own, other in zip(held_ranks(market, worst), held_ranks(market, matching), strict=True):
            assert all(a <= b for a, b in zip(own, other, strict=True))
    assert count_stable(market, best, worst) == len(every)


def count_of(market):
    return count_stable(market, agent_optimal(market), arm_optimal(market))


@pytest.mark.parametrize(("pairs", "count"), [(7, 128), (30, None)])
def test_independent_swaps_multiply_until_they_are_too_many_to_count(pairs, count):
    own = np.arange(2 * pairs)
    rankings = own[:, None] ^ own  # the agent's own arm, and then its neighbour's
    assert count_of(market_of(rankings, (rankings[own ^ 1]).argsort())) == count


@pytest.mark.parametrize(
    ("name", "count"), [("knuth_4x4", 10), ("latin_5x5", 9), ("mathworld_9x9", 6)]
)
def test_known_markets_have_their_published_counts(shared, name, count):
    assert count_of(load_market(shared / "data" / "known" / f"{name}.json")) == count


def test_every_college_admissions_instance_gives_its_published_matching(shared):
    lines = (shared / "data" / "colleges" / "instances.jsonl").read_text().splitlines()
    assert len(lines) == 369
    for instance in map(json.loads, lines):
        market = market_from_dict(instance["market"])
        assert market.named(agent_optimal(market)) == instance["agent_optimal"], instance["name"]


def test_a_thousand_agents_with_one_ranking_are_served_in_the_arms_order():
    size = 1000
    market = market_of(
        np.tile(np.arange(size), (size, 1)), np.tile(np.arange(size)[::-1], (size, 1))
    )
    expected = list(range(size))[::-1]
    assert agent_optimal(market).tolist() == arm_optimal(market).tolist() == expected
