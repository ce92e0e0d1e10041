"""Regret against that of a separate implementation."""

import json
import math

import pytest

from bandit_market import study

MARKETS = ["serial-dictatorship", "spc", "alpha", "general"]
POLICIES = ["ucb-d4", "ucb-d3", "phased-etc", "centralized-ucb", "ca-ucb", "thompson-da"]
TRIALS = 100


@pytest.mark.parametrize("policy", POLICIES)
def test_regret_matches_the_reference(shared, policy, tmp_path, record_property):
    reference = json.loads((shared / "reference/expected.json").read_text())
    text = (
        f"format = 1\nrounds = {reference['rounds']}\ntrials = {TRIALS}\npolicies = ['{policy}']\n"
    )
    for market in MARKETS:
        text += f"[[markets]]\nfile = '{shared}/reference/{market}.json'\nname = '{market}'\n"
    (tmp_path / "study.toml").write_text(text)
    played = study(tmp_path / "study.toml", in_process=True, jobs=1).results
    for market in MARKETS:
        hold_to_reference(played[market][policy], reference, market, policy, record_property)


def hold_to_reference(result, reference, market, policy, record_property):
    entry = reference["markets"][f"{market}.json"]
    expected = entry["policies"][policy]
    assert result.stable_match == entry["agent_optimal"]
    error = math.sqrt(1 / TRIALS + 1 / reference["trials"])
    deviations = {
        agent: abs(regret.mean - expected["mean"][agent]) / (expected["sd"][agent] * error)
        for agent, regret in result.regret.items()
    }
    record_property("standard errors", max(deviations.values()))
    record_property("settled", result.settled)
    assert max(deviations.values()) <= 4, (market, deviations)
    if (market, policy) == ("spc", "ucb-d4"):
        assert result.settled > 0.95
    if (market, policy) == ("spc", "ucb-d3"):
        worst = max(result.measures["regret"].curves[..., 0], key=lambda curve: curve[-1])
        assert worst[-1] > 1.8 * worst[len(worst) // 2], "its regret should be linear"
