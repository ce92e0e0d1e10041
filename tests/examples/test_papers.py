"""The examples that redo other people's experiments, at small sizes."""

import tomllib
from pathlib import Path
from runpy import run_path

import numpy as np
import pytest

import bandit_market as bm

EXAMPLES = Path(__file__).parents[2] / "examples"
PROBABLY_CORRECT = EXAMPLES / "probably_correct.py"
SELFISH = EXAMPLES / "selfish_kl_ucb.py"


def test_a_sweep_holds_each_active_pair_once_in_as_few_rounds_as_can_be():
    cover, rng = run_path(PROBABLY_CORRECT)["matchings_that_cover"], np.random.default_rng(0)
    for _ in range(100):
        active = rng.random(rng.integers(1, 8, 2)) < rng.random()
        sweep = cover(active)
        assert len(sweep) == max(*active.sum(axis=0), *active.sum(axis=1))
        pairs = [[agent, arm] for arms in sweep for agent, arm in enumerate(arms) if arm >= 0]
        assert sorted(pairs) == np.argwhere(active).tolist()
        assert all(len(set(arms[arms >= 0])) == (arms >= 0).sum() for arms in sweep)


def test_both_platforms_stop_and_are_right_and_elimination_is_the_quicker():
    means = [[0, 1, 5], [0, 4, 8], [4, 0, 8]]
    market = bm.market_from_arrays(means, arm_means=means, rewards=bm.Rewards("gaussian", 1))
    stops = {}
    for name in ("uniform", "elimination"):
        policy = f"{PROBABLY_CORRECT}:{name}"
        result = bm.run(
            market, policy, arm_policy="leader", trials=4, in_process=True, replay=False
        )
        assert result.measures["correct"].by_trial.all()
        stops[name] = result.measures["stopping_round"].by_trial.mean()
    # Two radii of √(2 ln(720 n²) / n) fit in the gap of 1 from n = 131, and a sweep is 3 rounds.
    assert stops["uniform"] == pytest.approx(393, rel=0.3)
    assert stops["elimination"] < stops["uniform"]


def test_the_markets_of_probably_correct_have_the_papers_steps():
    market = bm.generate(f"{PROBABLY_CORRECT}:market", seed=1, size=6)
    for means in np.sort(market.means), np.sort(market.arm_means):
        assert (means[:, 0] == 0).all()
        assert 0.2 <= np.diff(means).min() <= np.diff(means).max() <= 1


def test_the_kl_bound_solves_its_equation():
    p, limit = np.array([0, 0.2, 0.7]), np.array([0.5, 0.1, 0.05])
    q = run_path(SELFISH)["kl_ucb"](p, limit)
    kl = p * np.log(np.maximum(p, 1e-12) / q) + (1 - p) * np.log((1 - p) / (1 - q))
    assert (q > p).all()
    assert kl == pytest.approx(limit, abs=1e-4)


def test_selfish_players_spread_over_the_best_arms():
    result = bm.run(
        run_path(SELFISH)["market"](3),
        f"{SELFISH}:selfish",
        arm_policy=f"{SELFISH}:collision",
        rounds=500,
        trials=10,
        in_process=True,
        replay=False,
    )
    assert 80 < result.total_regret.mean < 200  # at random they would lose 607


def test_the_study_with_ties_plays():
    study = tomllib.loads((EXAMPLES / "ties.toml").read_text()) | {"rounds": 30, "trials": 2}
    study["markets"] = [study["markets"][0] | {"generate": f"{EXAMPLES}/ties.py:market"}]
    played = bm.study(study, in_process=True, jobs=1)
    assert [len(policies) for policies in played.results.values()] == [3] * 4
    assert bm.generate(f"{EXAMPLES}/ties.py:market", seed=0).has_ties
