"""Play with seats, refusals, learning arms and Gaussian noise, against others' figures."""

import json
import math

import pytest

from bandit_market import Rewards, run
from tests.harness import market_of

RUNS = [
    *(
        (market, policy, "known")
        for market in ("seats", "refusals")
        for policy in ("centralized-ucb", "ca-ucb", "thompson-da")
    ),
    ("two-sided", "thompson-da", "ucb"),
    ("two-sided", "thompson-da", "leader"),
    ("two-sided", "etc", "ucb"),
    ("two-sided", "etc", "known"),
    ("two-sided", "centralized-ts", "known"),
    ("two-sided", "ca-ucb", "known"),
    ("gaussian", "thompson-da:sigma=1", "known"),
    ("gaussian", "centralized-ts:sigma=1", "known"),
]


@pytest.mark.parametrize(("market", "policy", "arm_policy"), RUNS)
def test_play_matches_a_separate_implementation(
    shared, market, policy, arm_policy, record_property
):
    folder = shared / "reference/models"
    reference = json.loads((folder / "expected.json").read_text())
    assert sum(len(entry["runs"]) for entry in reference["markets"].values()) == len(RUNS)
    entry = reference["markets"][f"{market}.json"]
    (expected,) = (
        each
        for each in entry["runs"]
        if (each["policy"], each["arm_policy"]) == (policy, arm_policy)
    )
    # Policies without holds are slow. But under Gaussian noise about one trial in 150 locks in
    # a bad first sample for thousands of rounds, and it would swamp a mean of few.
    trials = 20 if policy.startswith(("ca-", "centralized-")) and market != "gaussian" else 100
    size = {"rounds": reference["rounds"], "trials": trials}
    result = run(folder / f"{market}.json", policy, **size, arm_policy=arm_policy, in_process=True)

    def share_of_tolerance(ours, theirs, scale):
        error = theirs["sd"] * math.sqrt(1 / trials + 1 / reference["trials"])
        return abs(ours.mean - theirs["mean"]) / (4 * error + 0.05 * scale["mean"])

    shares = {
        agent: share_of_tolerance(regret, expected["regret"][agent], expected["worst_regret"])
        for agent, regret in result.regret.items()
    }
    for key in ("worst_regret", "unstable_rounds", "off_optimal_rounds"):
        shares[key] = share_of_tolerance(getattr(result, key), expected[key], expected[key])
    record_property("share of the tolerance", max(shares.values()))
    assert result.stable_match == entry["agent_optimal"]
    assert max(shares.values()) <= 1, shares


def test_centralized_ucb_has_linear_regret_in_liu_mania_and_jordans_example():
    means = [[2, 1, 0], [1, 2, 0], [1, 0, 1.05]]
    market = market_of(means, [[2, 0, 1], [0, 1, 2], [1, 2, 0]], Rewards("gaussian", 1))
    result = run(market, "centralized-ucb", rounds=200, trials=400, in_process=True)
    first, second, third = result.regret.values()
    # A public replication gets 184, 178 and under 2. It has sampling error too.
    assert first.mean == pytest.approx(184, abs=4 * math.sqrt(2) * first.se)
    assert second.mean == pytest.approx(178, abs=4 * math.sqrt(2) * second.se)
    assert 0 < third.mean < 2 + 4 * third.se
