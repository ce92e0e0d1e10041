import sys
from dataclasses import replace

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from bandit_market import InputError, Rewards, generate, load_rounds, parallel_env, run
from tests.harness import market_of

WANDER = """
def wander(world):
    while True:
        arm = int(world.rng.integers(world.arms + 1))
        yield None if arm == world.arms else arm
"""
MARKET = generate("random", 4, 3, seed=1, rewards=Rewards("gaussian", 1))
WIDER = replace(MARKET, capacities=[2, 1, 1], refused=np.eye(4, 3))


@pytest.mark.parametrize(
    ("market", "model"),
    [(MARKET, {}), (WIDER, {}), (WIDER, {"arm_policy": "ucb"}), (MARKET, {"fresh_markets": True})],
)
def test_episodes_are_the_trials_of_a_run(market, model, tmp_path):
    (tmp_path / "p.py").write_text(WANDER)
    saved = {"out": tmp_path / "out", "figure": False, "in_process": True}
    run(market, f"{tmp_path}/p.py:wander", rounds=25, trials=3, seed=7, **model, **saved)
    env, actions = parallel_env(market, rounds=25, **model), {"1": 0, "2": 1, "3": 2}
    for trial in 1, 2, 3:
        env.reset(seed=7 if trial == 1 else None)
        rows = list(load_rounds(tmp_path / "out", trial).itertuples())
        assert {(r.matched, r.blocked) for r in rows} == {(1, 0), (0, 1), (0, 0)}
        for start in range(0, 100, 4):
            own = {row.agent: row for row in rows[start : start + 4]}
            step = env.step({agent: actions.get(row.proposal, 3) for agent, row in own.items()})
            seen, rewards, ended, cut, infos = step
            for agent, row in own.items():
                assert rewards[agent] == row.reward
                assert list(seen[agent]) == [row.matched, row.blocked, np.float32(row.reward)]
                assert (ended[agent], cut[agent], infos[agent]) == (False, row.round == 25, {})
        assert env.agents == []


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")  # of any earlier test
def test_it_passes_pettingzoos_own_tests():
    parallel_api_test(parallel_env(WIDER, rounds=40), num_cycles=50)
    parallel_seed_test(lambda: parallel_env(WIDER, rounds=40, arm_policy="leader"))


def test_an_agent_sees_nothing_of_the_others_or_of_the_horizon():
    def seen_by_a(others_means, others_action, rounds):
        env = parallel_env(market_of([[0.6, 0.3], others_means], [[0, 1], [0, 1]]), rounds)
        steps = [env.reset(seed=0), *(env.step({"a": 0, "b": others_action}) for _ in range(20))]
        assert all(step[0]["a"].base is None for step in steps)
        return repr([env.observation_space("a"), *([part["a"] for part in s] for s in steps)])

    assert seen_by_a([0.9, 0.1], 0, 21) == seen_by_a([0.2, 0.8], 1, 500)


@pytest.mark.parametrize("bad", [{"d": 4}, {"d": -1}, {"d": 0.5}, {"d": None}, {"d": 0, "e": 0}])
def test_a_bad_action_is_refused_and_costs_no_round(bad):
    env, good = parallel_env(MARKET, rounds=1), dict.fromkeys("abcd", 0)
    env.reset()
    with pytest.raises(InputError, match="agent"):
        env.step(good | bad)
    assert all(env.step(good)[3].values())
    with pytest.raises(InputError, match="reset"):
        env.step(good)


def test_without_pettingzoo_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    monkeypatch.delitem(sys.modules, "bandit_market.exporters.zoo", raising=False)
    with pytest.raises(InputError, match=r"bandit-market\[pettingzoo\]"):
        parallel_env(MARKET)


def test_two_unseeded_environments_draw_other_rewards():
    def reward():
        env = parallel_env(
            generate("random", 1, rewards="gaussian", sigma=1), rounds=3, render_mode=None
        )
        env.reset()
        return env.step(dict.fromkeys(env.agents, 0))[1]

    assert reward() != reward()
