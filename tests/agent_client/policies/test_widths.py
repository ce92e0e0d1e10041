"""Policies that explore until their intervals are apart take the intervals' width."""

import pytest

from bandit_market import run
from tests.harness import market_of


@pytest.mark.parametrize(
    ("policy", "default"), [("etgs:horizon=T", 6), ("ca-etc:t0=10", 2), ("ae-ags:horizon=T", 6)]
)
def test_narrow_intervals_commit_sooner_than_the_papers(policy, default):
    market = market_of([[0.3, 0.7], [0.7, 0.3]], [[0, 1], [0, 1]])

    def play(text):
        return run(market, text, rounds=600, trials=8, in_process=True)

    usual, narrow = play(policy), play(f"{policy},width=0.1")
    assert play(f"{policy},width={default}").digest == usual.digest
    assert narrow.total_regret.mean < usual.total_regret.mean / 2
