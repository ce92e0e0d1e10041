import numpy as np
import pytest

from bandit_market import compare, generate, table
from bandit_market.analysis.statistics import critical_t
from bandit_market.analysis.study_files import comparison_summary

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
