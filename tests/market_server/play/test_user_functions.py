"""The user's rewards function, arm policy and measures, in whole runs."""

from dataclasses import replace

import numpy as np
import pytest

from agent_client import Hold, policy
from bandit_market import InputError, Rewards, RunError, load_rounds, run
from market_server.play import user_functions
from market_server.play.journal import Journal, Moved
from tests.harness import random_market

MARKET = random_market(3, 3)


def play(chosen="thompson-da", market=MARKET, rewards=None, **options):
    options = {"rounds": 600, "trials": 3, "in_process": True, "replay": False} | options
    market = replace(market, rewards=Rewards(rewards)) if rewards else market
    return run(market, chosen, figure=False, **options)


def crowding(world):
    while True:
        yield 0


def logistic(draw, scale=0.1):
    noise = scale * np.log(draw.uniform / (1 - draw.uniform))
    return draw.mean + noise * (1 + draw.agent + draw.arm) / np.sqrt(draw.round)


def least_matched(arm):
    lots = arm.rng.random(len(arm.matches))
    return sorted(arm.proposers, key=lambda agent: (arm.matches[agent], lots[agent]))[: arm.seats]


def switches(now):
    return (now.matching != now.previous).sum()


def gained(now):
    return np.where(now.matching < 0, 0, now.market.means[range(3), now.matching]) / 3


def test_results_are_the_same_to_the_bit_whatever_the_holds_lanes_and_processes(monkeypatch):
    model = {"rewards": logistic, "arm_policy": least_matched, "measures": [switches, gained]}
    result = play(**model)
    monkeypatch.setattr(user_functions, "_REMEMBERED", 500)
    for options in {"holds": False}, {"lanes": 2}, {"in_process": False}:
        other = play(**model, **options)
        assert other.digest == result.digest
        for key in "switches", "gained":
            assert other.measures[key].by_trial.tolist() == result.measures[key].by_trial.tolist()


def test_the_uniform_is_the_one_that_bernoulli_rewards_use():
    assert play(rewards=lambda draw: draw.uniform < draw.mean).digest == play().digest


def test_a_draw_says_which_agent_arm_and_round_it_is_for(tmp_path):
    @policy(feedback="public")
    def steady(world):
        while True:
            outcome = yield Hold((world.identity + 1) % 3, 2 + world.identity)
            rounds = range(world.round - outcome.rounds, world.round)
            assert outcome.reward == sum(
                100 * t + 10 * world.identity + outcome.arm for t in rounds
            )

    play(steady, rewards=lambda d: 100 * d.round + 10 * d.agent + d.arm, out=tmp_path)
    rewards = load_rounds(tmp_path, trial=2)["reward"].to_numpy().reshape(-1, 3)
    assert (rewards == 100 * np.arange(1, 601)[:, None] + [1, 12, 20]).all()


def test_sums_too_large_to_be_exact_get_a_notice():
    assert "digest may depend" in play(crowding, rewards=lambda d: 1e20 * d.uniform).notices[0]


def test_an_arm_policy_that_follows_the_leader_plays_as_the_built_in_one():
    def leader(arm):
        def score(agent):
            return arm.rewards[agent] / arm.matches[agent] if arm.matches[agent] else np.inf

        assert len(arm.proposers) > arm.seats
        return sorted(arm.proposers, key=score, reverse=True)[: arm.seats]

    market = replace(random_market(5, 3), capacities=[2, 1, 1], refused=np.eye(5, 3))
    mine, ours = (play(market=market, arm_policy=each, rounds=200) for each in (leader, "leader"))
    assert mine.digest == ours.digest


def test_an_arm_that_takes_nobody_blocks_everyone():
    result = play(crowding, arm_policy=lambda arm: [], measures={"hit": lambda now: now.blocked})
    assert result.measures["hit"].by_trial.tolist() == [[600] * 3] * 3


def test_measures_agree_with_a_plain_count_of_the_rounds(tmp_path):
    result = play(measures=[switches, gained], out=tmp_path)
    rounds = load_rounds(tmp_path, trial=2)
    arms = np.where(rounds["matched"], rounds["proposal"].cat.codes, -1).reshape(-1, 3)
    changes = np.count_nonzero(np.diff(arms, axis=0, prepend=-1))
    assert result.measures["switches"].by_trial[0, 1] == changes
    best = MARKET.means[range(3), [MARKET.arms.index(arm) for arm in result.stable_match.values()]]
    regret = 600 * best[:, None] - 3 * result.measures["gained"].by_trial
    assert regret == pytest.approx(result.measures["regret"].by_trial, abs=1e-9)
    assert [result.measures[key].scope for key in ("switches", "gained")] == ["trial", "agent"]


def test_equal_rounds_take_one_call(tmp_path):
    def noting(now, file=str(tmp_path / "calls")):
        with open(file, "a") as notes:  # noqa: PTH123
            return notes.write("x")

    assert play(crowding, measures=[noting]).noting.mean == 600
    assert (tmp_path / "calls").read_text() == "xxxx"  # two kinds of round, and two probes


def counting(given, calls=[]):  # noqa: B006
    calls.append(1)
    return given.proposers[len(calls) % 2 :][:1] if hasattr(given, "seats") else len(calls)


def overwriting(draw):
    draw.mean[0] = 0


@pytest.mark.parametrize(
    ("option", "function", "words"),
    [
        ("rewards", lambda draw: 0.5, r"returned the shape \(\)"),
        ("rewards", lambda draw: None, "must return numbers"),
        ("rewards", lambda d: np.where(d.round == 9, np.nan, 0), "nan for agent . at .* round 9"),
        ("rewards", lambda d: np.where(d.round == 9, -np.inf, 0), "must be finite"),
        ("rewards", lambda draw: draw.uniform - draw.uniform.mean(), "element by element"),
        ("rewards", lambda d: np.random.default_rng().normal(d.mean), "from draw.uniform"),
        ("arm_policy", lambda arm: arm.proposers[0], "must return a list"),
        ("arm_policy", lambda arm: [True], "must return a list"),
        ("arm_policy", lambda arm: [7], "agent 7, who did not propose"),
        ("arm_policy", lambda arm: [0, 0], "twice"),
        ("arm_policy", lambda arm: arm.proposers, "took 3 agents"),
        ("arm_policy", counting, "keep no state"),
        ("measures", lambda now: [1, 2], r"shape \(2,\)"),
        ("measures", lambda now: "many", "must return numbers"),
        ("measures", lambda now: np.nan, "must be finite"),
        ("measures", lambda now: now.blocked if now.previous.max() < 0 else 1, "at other times"),
        ("measures", counting, "keep no state"),
    ],
)
def test_a_bad_return_gets_one_line_with_its_place(option, function, words):
    given = {"mine": function} if option == "measures" else function
    with pytest.raises(InputError, match=rf"test_user_functions.py, line \d+: .*{words}") as caught:
        play(crowding, **{option: given})
    assert "\n" not in str(caught.value)


def test_what_a_function_is_given_cannot_be_changed():
    with pytest.raises(RunError, match=r"line \d+: ValueError: .*read-only"):
        play(crowding, rewards=overwriting)


def test_the_moves_before_a_mistake_stay_in_the_journal(tmp_path):
    def late(draw):
        return np.where(draw.round == 50, np.nan, draw.mean)

    with pytest.raises(InputError, match="round 50"):
        play(crowding, rewards=late, out=tmp_path, in_process=False)
    with Journal.open(tmp_path) as journal:
        assert sum(isinstance(entry, Moved) for entry in journal) == 3 * 50
