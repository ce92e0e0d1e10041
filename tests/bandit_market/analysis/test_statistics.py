from dataclasses import replace

import numpy as np
import pytest

from bandit_market import Rewards, compare, figure, generate, market_from_arrays, run, table
from bandit_market.analysis.statistics import critical_t, is_dominated, over_markets
from bandit_market.analysis.study_files import comparison_summary
from bandit_market.analysis.study_result import StudyResult

HERE = {"rounds": 60, "in_process": True, "jobs": 1}


@pytest.mark.parametrize(
    ("freedom", "t"),
    [(1, 12.706205), (2, 4.302653), (9, 2.262157), (49, 2.009575), (99_999, 1.959988)],
)
def test_students_t_is_that_of_the_printed_tables(freedom, t):
    assert critical_t(freedom) == pytest.approx(t, abs=2e-6)


def test_the_interval_is_of_the_differences_trial_by_trial():
    policies = ["ca-ucb", "thompson-da", "ca-ucb:lambda=0.2"]  # the last is the first again
    results = compare(generate("general", 3), policies, trials=10, **HERE)
    first, second, _ = (r.measures["worst_regret"].by_trial[0] for r in results.values())
    mean, margin = np.mean(second - first), 2.262157 * np.std(second - first, ddof=1) / 10**0.5
    due = {"mean": mean, "low": mean - margin, "high": mean + margin}
    found = comparison_summary(results)["differences"]
    due |= {"won": np.mean(second < first), "dominated": False}
    assert found["thompson-da"]["worst_regret"] == pytest.approx(due, abs=1e-5)
    assert set(found[policies[2]]["worst_regret"].values()) == {0}
    assert "{mean:+.1f} ({low:.1f} to {high:.1f})".format(**due) in table(results).rows[1]


def test_one_trial_gives_no_interval():
    results = compare(None, ["ca-ucb", "thompson-da"], trials=1, **HERE)
    assert comparison_summary(results)["differences"]["thompson-da"]["total_regret"]["low"] is None
    assert "nan" not in repr(results)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"market": generate("general", 3, seed=9)}, "another market"),
        ({"fresh_markets": True}, "another market"),
        ({"rounds": 41}, "another horizon"),
        ({"seed": 1}, "another seed"),
        ({"trials": 5}, "other trials"),
    ],
)
def test_runs_that_cannot_be_paired_get_no_interval_but_the_reason(result, change, reason):
    same = {"market": result.market, "rounds": 40, "trials": 6, "in_process": True}
    shown = table({"A": result, "B": run(policy="etc", **same | change)})
    assert not any("difference" in heading for heading in shown.headings)
    assert f"No paired difference is given for B: it has {reason} than A." in shown.notes


def test_an_interval_is_marked_for_one_wild_trial_and_seldom_for_normal_ones():
    samples = np.random.default_rng(0).normal(size=(300, 50))
    assert np.mean([is_dominated(values) for values in samples]) < 0.02
    assert all(is_dominated(np.r_[values, 30]) for values in samples)


def test_the_error_over_markets_that_share_their_noise_is_their_true_spread(result):
    rng, means, errors = np.random.default_rng(0), [], []
    for _ in range(300):  # 20 markets and 6 trials, each of which moves all the markets alike
        values = rng.normal(size=(20, 1, 1)) + 3 * rng.normal(size=6) + rng.normal(size=(20, 1, 6))
        [mean], _, [high] = over_markets([result] * 20, list(values.mean(axis=-1)), list(values))
        means.append(mean)
        errors.append(high - mean)
    assert np.mean(np.square(errors)) ** 0.5 == pytest.approx(np.std(means), rel=0.1)


def test_markets_that_agree_by_chance_keep_the_error_of_their_trials(result):
    values = np.random.default_rng(0).normal(size=(4, 1, 400))
    values -= values.mean(axis=-1, keepdims=True)
    [mean], _, [high] = over_markets([result] * 4, list(values.mean(axis=-1)), list(values))
    assert high - mean == pytest.approx((4 * result.trials_played) ** -0.5, rel=0.1)


def test_variants_of_the_same_markets_do_not_narrow_the_error(result):
    markets = [replace(result, market=generate("spc", 2, seed=seed)) for seed in range(3)]
    values = [np.full((1, 6), value) for value in (1.0, 2.0, 6.0)]
    means = [each.mean(axis=-1) for each in values]
    once = over_markets(markets, means, values)
    assert over_markets(markets * 6, means * 6, values * 6).high == pytest.approx(once.high)


def study_of(markets, policy, **settings):
    runs = (run(market, policy, in_process=True, replay=False, **settings) for market in markets)
    return StudyResult({f"m{at}": {"p": result} for at, result in enumerate(runs)}, {})


@pytest.mark.parametrize(
    "show",
    [
        lambda study: figure(study, "worst_regret").get_suptitle(),
        lambda study: table(study, over_markets=True).to_text(999),
        lambda study: study.to_frame().to_csv(),
    ],
)
def test_one_trial_of_each_market_is_told_how_to_get_a_true_error(show, caplog):
    for trials in 2, 1:
        study = study_of(
            [generate("spc", 2, seed=s) for s in (1, 2)], "etc", rounds=5, trials=trials
        )
        assert ("play 10 trials or more" in show(study) + caplog.text) == (trials == 1)


def test_markets_with_equal_digests_all_count():
    def stubborn(world):
        while True:
            yield 0

    noise = Rewards("gaussian", 0.1)
    markets = [
        market_from_arrays([[1.5, best]], [[0], [0]], rewards=noise) for best in (2, 3, 4, 5)
    ]
    study = study_of([*markets, markets[0]], stubborn, rounds=500, trials=2)
    assert len({cells["p"].digest for cells in study.results.values()}) == 1
    assert figure(study, "worst_regret").axes[0].lines[0].get_ydata()[-1] == 1000
    assert table(study, over_markets=True).rows[0][2].startswith("1,000 ± ")


def test_a_table_over_markets_has_a_row_for_each_policy(swept):
    shown = table(swept, measures="total_regret", over_markets=True, where={"gap": 0.2})
    chosen = [cells for name, cells in swept.results.items() if "gap=0.2" in name]
    means = [np.mean([cells[policy].total_regret.mean for cells in chosen]) for policy in chosen[0]]
    assert [float(row[-1].split()[0]) for row in shown.rows] == pytest.approx(means, abs=0.051)
    assert "over 2 distinct markets" in shown.notes[0]
