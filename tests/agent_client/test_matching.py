from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent_client import PASS, deferred_acceptance
from market_server.markets.stable import agent_optimal
from tests.harness import random_market


@given(st.integers(1, 7), st.integers(1, 6), st.integers(0, 10**6))
def test_it_finds_the_agent_optimal_matching_alone_and_on_lanes(agents, arms, seed):
    rng = np.random.default_rng(seed)
    markets = [
        replace(
            random_market(agents, arms, seed + lane),
            capacities=rng.integers(1, 3, arms),
            refused=rng.random((agents, arms)) < 0.2,
        )
        for lane in range(3)
    ]
    given = [(m.agent_rankings, m.arm_ranks, m.capacities, m.refused) for m in markets]
    expected = [agent_optimal(market).tolist() for market in markets]
    assert deferred_acceptance(*given[0]).tolist() == expected[0]
    assert deferred_acceptance(*zip(*given, strict=True)).tolist() == expected


def test_arms_may_rank_by_any_numbers_and_lists_may_be_short():
    assert deferred_acceptance([[0, 1], [0, 1]], [[-0.2, -0.7], [0, 0]]).tolist() == [1, 0]
    assert deferred_acceptance([[0, 1], [0, PASS]], [[0, 0], [0, 0]]).tolist() == [0, PASS]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([[0.9, 0.1]], [[0], [0]]), "must hold arms"),
        (([[0, 2]], [[0], [0]]), "must hold arms"),
        (([[0, 1]], [[0, 0]]), "has 2 agents"),
        (([[0, 1]], None), "arm_ranks must be"),
        (([[0, 1]], [[0], [0]], [1]), "capacities must be"),
    ],
)
def test_wrong_arguments_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        deferred_acceptance(*arguments)
