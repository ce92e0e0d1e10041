"""The `platform` level, from the policy to the result."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from agent_client import PASS, Estimates, Hold, deferred_acceptance, policy, ranked
from bandit_market import InputError, RunError, compare, resume, run
from tests.harness import market_of

# The stable matchings are [0, 1], which the agents prefer, and [1, 0].
MARKET = market_of([[0.9, 0.5, 0.1], [0.5, 0.9, 0.1]], [[1, 0], [0, 1], [0, 1]])
SAVED = Path(__file__).parents[2] / "released/saved/format-3/platform"


def play(chosen, market=MARKET, **options):
    options = {"rounds": 1000, "trials": 4, "in_process": True, "replay": False} | options
    return run(market, chosen, figure=False, **options)


def finals(result, key):
    return result.measures[key].by_trial.tolist()


@policy(feedback="platform")
def explore(world):
    """Each trial explores for a time of its own."""
    own = Estimates(world)
    arms = Estimates(world, "arms") if world.arm_ranks is None else None
    for turn in range(world.arms):
        proposal = (np.arange(world.agents) + turn) % world.arms
        outcome = yield Hold(proposal, int(world.rng.integers(100, 200)))
        own.learn(outcome)
        if arms:
            arms.learn(outcome)
    world.record(means=own.means(), arm_means=arms.means() if arms else 0)
    ranks = -arms.means().T if arms else world.arm_ranks
    return deferred_acceptance(ranked(own.means()), ranks, world.capacities, world.closed)


def returning(matching, after=10, lanes=False):
    @policy(feedback="platform", lanes=lanes)
    def recommend(world):
        for _ in range(after):
            yield [PASS, None]
        return matching

    return recommend


@pytest.mark.parametrize("lanes", [False, True])
@pytest.mark.parametrize(
    ("matching", "after", "expected"),
    [
        ([0, 1], 10, (10, 1, 1, 9)),
        ([1, 0], 0, (0, 1, 0, 400)),
        ([0, PASS], 999, (999, 1, 0, 900)),
        ([0, 1], 1000, (1000, 0, 0, 900)),
    ],
)
def test_a_recommendation_is_played_to_the_end_and_scored(matching, after, expected, lanes):
    result = play(returning(matching, after, lanes), trials=2)
    keys = "stopping_round", "stopped", "correct", "worst_regret"
    assert [getattr(result, key).mean for key in keys] == pytest.approx(expected)


@pytest.mark.parametrize("arm_policy", ["known", "leader"])
def test_trials_stop_at_their_own_times_whatever_the_lanes_holds_and_processes(arm_policy):
    result = play(explore, arm_policy=arm_policy)
    assert len(set(finals(result, "stopping_round")[0])) == 4
    assert result.correct.mean == 1
    for options in {"lanes": 3, "holds": False}, {"in_process": False, "replay": True}:
        other = play(explore, arm_policy=arm_policy, **options)
        assert other.digest == result.digest
        assert finals(other, "stopping_round") == finals(result, "stopping_round")
        np.testing.assert_equal(other.records, result.records)
    assert other.replayed
    assert set(other.labels.values()) == {"explore"}


def test_a_platform_learns_both_sides_means_from_its_outcomes():
    records = play(explore, arm_policy="leader", trials=20).records
    assert records["means"]["a"].values.mean(axis=0) == pytest.approx(MARKET.means, abs=0.04)
    arm_means = np.array([0.9, 0.1])[MARKET.arm_ranks.T]
    assert records["arm_means"]["a"].values.mean(axis=0) == pytest.approx(arm_means, abs=0.04)


@pytest.mark.parametrize("lanes", [False, True])
def test_it_is_told_the_market_but_no_mean_and_a_block_ends_its_hold(lanes):
    refused = [[False, False, True], [False, False, False]]
    market = replace(MARKET, capacities=[1, 2, 1], refused=refused)

    @policy(feedback="platform", lanes=lanes)
    def looks(world):
        world.record(ranks=world.arm_ranks, seats=world.capacities, closed=world.closed)
        outcome = yield Hold([0, 0], 50)
        assert (world.identity, outcome.arm_reward, outcome.rounds) == (None, None, 1)
        world.record(blocked=outcome.blocked, matched=outcome.matched)
        return [1, 1]

    seen = {
        name: each["a"].values[3].tolist() for name, each in play(looks, market).records.items()
    }
    assert seen == {
        "ranks": market.arm_ranks.tolist(),
        "seats": [1, 2, 1],
        "closed": refused,
        "blocked": [1, 0],
        "matched": [0, 1],
    }


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (None, "must return a matching"),
        ([0, 0], "gives arm 0 to 2 agents"),
        ([2, 0], "agent 0 and arm 2 are a refused pair"),
        ([0, 3], "there is no arm 3"),
        ([0], "an arm for each agent is due"),
        (1, "an arm for each agent is due"),
        ([0.0, 1.0], "whole numbers"),
    ],
)
def test_a_recommendation_that_is_no_matching_names_the_line(returned, words):
    market = replace(MARKET, refused=[[False, False, True], [False, False, False]])
    with pytest.raises(RunError, match=f"the platform: .*test_platforms.py, line .*{words}"):
        play(returning(returned), market)


def test_a_platform_does_not_share_a_run_with_agents():
    with pytest.raises(InputError, match="no agent can have a policy of its own"):
        play(explore, agent_policies={"a": "ucb-d4"})
    with pytest.raises(InputError, match="plays all agents, not a alone"):
        play("ucb-d4", agent_policies={"a": explore})
    with pytest.raises(InputError, match="needs own feedback"):
        play("ucb-d4", feedback="platform")


def test_it_is_compared_with_agents_on_the_same_sample_paths():
    @policy(feedback="public")
    def own_arm(world):
        while True:
            yield world.identity

    policies = {"agents": own_arm, "platform": returning([0, 1], after=0)}
    results = compare(MARKET, policies, rounds=50, trials=2, in_process=True, replay=False)
    assert results["agents"].digest == results["platform"].digest
    assert "stopping_round" not in results["agents"].measures


def test_a_saved_journal_in_which_some_trials_have_stopped_is_resumed(tmp_path):
    shutil.copytree(SAVED, tmp_path / "run")
    result = resume(tmp_path / "run", in_process=True, figure=False)
    assert result.digest == (SAVED / "digest.txt").read_text().strip()
    assert result.stopped.mean == 1
