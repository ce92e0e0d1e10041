"""Whole runs on markets with ties. test_engine.py holds each round to a plain count."""

from dataclasses import replace

import numpy as np
import pytest

from agent_client import Hold, policy
from bandit_market import InputError, run
from market_server.markets.market import Market
from market_server.markets.names import default_agents, default_arms
from tests.harness import random_market


def tied(means, arm_ranks, **more):
    agents, arms = np.shape(means)
    return Market(default_agents(agents), default_arms(arms), means, arm_ranks, ties="keep", **more)


def play(market, chosen, **options):
    return run(market, chosen, **{"rounds": 300, "trials": 4, "in_process": True} | options)


# Both agents want arm 1, which likes them equally: neither stable matching is the best for both.
RIVALS = tied([[0.9, 0.4], [0.9, 0.4]], [[0, 0], [0, 1]])
MIXED = tied([[0.9, 0.5, 0.5], [0.9, 0.5, 0.1], [0.5, 0.5, 0.9]], [[0, 0, 2], [0, 1, 1], [0, 0, 0]])


def first_arm(world):
    while True:
        yield Hold(0, 50)


@policy(feedback="central")
def in_order(world):
    while True:
        yield list(range(world.arms))


@pytest.mark.parametrize(("chosen", "loss"), [(first_arm, 0.9), (in_order, 0.5)])
def test_an_arm_takes_each_of_two_tied_agents_about_half_of_the_time(chosen, loss):
    lost = play(RIVALS, chosen, rounds=500).measures["regret"].by_trial / loss
    assert lost.sum(axis=0) == pytest.approx([500] * 4)
    assert abs(lost - 250).max() < 45  # 4 standard deviations
    assert len(set(lost[0].round())) > 1


@pytest.mark.parametrize("name", ["thompson-da", "ca-ucb", "centralized-ucb", "phased-etc"])
def test_the_digest_depends_on_neither_holds_nor_lanes(name):
    assert play(MIXED, name).digest == play(MIXED, name, holds=False, lanes=3).digest


def test_what_needs_one_optimal_matching_is_left_out_with_a_notice():
    result = play(RIVALS, in_order)
    assert "off_optimal_rounds" not in result.measures
    assert (result.settled, result.stable_match) == (None, {})
    (notice,) = result.notices
    assert "left out off_optimal_rounds, settled" in notice
    assert "no stable matching is the best" in notice
    assert result.unstable_rounds.mean == 0
    assert result.worst_pessimal_regret.mean < 0 < result.worst_regret.mean


def test_a_market_too_large_to_search_keeps_the_measures_that_need_no_bounds():
    result = play(tied(np.full((2, 51), 0.5), np.zeros((51, 2))), first_arm, rounds=10)
    assert set(result.measures) == {"unstable_rounds", "blocking_pairs", "last_unstable_round"}
    assert result.blocking_pairs.mean == 10 * 50
    assert "only up to 50" in result.notices[0]
    assert "unstable rounds" in str(result)


def test_a_public_agent_is_told_tied_ranks():
    @policy(feedback="public")
    def looks(world):
        world.record(ranks=world.arm_ranks)
        yield from first_arm(world)

    told = play(MIXED, looks, rounds=2).records["ranks"]["a"].values[0]
    assert told.tolist() == MIXED.arm_ranks.tolist()


@pytest.mark.parametrize("name", ["ucb-d4", "ucb-d3", "etgs", "ca-etc", "round-robin-etc"])
def test_a_policy_that_assumes_strict_preferences_is_refused_with_the_reason(name):
    with pytest.raises(InputError, match=r"needs strict preferences.*this market has ties"):
        play(MIXED, name)


def test_keeping_ties_changes_nothing_where_there_are_none():
    market = random_market(3, 3)
    assert play(market, "ucb-d4").digest == play(replace(market, ties="keep"), "ucb-d4").digest
