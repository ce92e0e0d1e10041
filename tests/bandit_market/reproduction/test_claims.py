"""The judge, on made-up curves whose verdicts are plain."""

from dataclasses import replace

import numpy as np
import pytest

from bandit_market import Scale, generate, run
from bandit_market.analysis.study_result import StudyResult
from bandit_market.reproduction.claims import growth, judge
from bandit_market.reproduction.experiments import FULL, experiments
from market_server.markets.stable import classify
from market_server.results.measure import Measure

REAL = run(generate("general", 2), rounds=100, trials=1, in_process=True)
PLANNED = experiments(Scale(markets=4, large_markets=1, lambdas=(0.1, 0.2)))


def made_up(regret=100, power=0.1, collisions=0, other_agent=1):
    shape = (np.array(REAL.checkpoints) / 100)[:, None] ** power * np.ones(3)

    def measure(*finals):
        return Measure(
            scope="agent",
            title="",
            curves=np.multiply.outer(finals, shape),
            by_trial=np.array([finals]).T,
        )

    measures = {"regret": measure(other_agent, regret), "collision_regret": measure(0, collisions)}
    return replace(REAL, measures=measures)


def verdicts(claim, markets, curves):
    """At γ = 0.75 and 2. `curves(policy, market)` gives what differs from the usual curve."""
    results = {
        market: {
            policy: made_up(**curves(policy, market) or {})
            for gamma in (0.75, 2)
            for policies in experiment.roles(gamma).values()
            for policy in policies
        }
        for experiment in PLANNED
        for market in experiment.markets
    }
    judged = judge(PLANNED, StudyResult(results, {}))
    return [v.word for v in judged if v.claim.startswith(claim) and v.markets == markets]


@pytest.mark.parametrize(("wins", "word"), [(1, "fails"), (2, "mixed"), (3, "holds")])
def test_a_verdict_follows_the_share_of_markets(wins, word):
    def curves(policy, market):
        return policy == "ucb-d4" and {"regret": 50 if int(market[-1]) <= wins else 150}

    assert verdicts("ucb-d4 beats", "alpha 5×6", curves) == [word, word]


def test_ca_ucb_is_judged_at_its_best_lambda_for_each_gamma():
    regrets = {"ucb-d4": {"regret": 50}, "ca-ucb:gamma=0.75,lambda=0.2": {"regret": 10}}
    assert verdicts("ucb-d4 beats", "alpha 5×6", lambda p, _: regrets.get(p)) == ["fails", "holds"]


def test_one_market_shows_that_something_can_happen():
    def curves(policy, market):
        return (policy, market) == ("ucb-d3", "spc-5x6-3") and {"power": 1}

    assert verdicts("ucb-d3", "spc 5×6", curves) == ["holds"] * 2


def test_ucb_d3_gets_no_blame_where_ucb_d4_is_linear_too():
    assert verdicts("ucb-d3", "spc 5×6", lambda *_: {"power": 1}) == ["not seen"] * 2


@pytest.mark.parametrize(
    ("claim", "markets", "policy", "true", "false"),
    [
        ("phased-etc beats", "general 5×6", "phased", {"regret": 99}, {"regret": 101}),
        ("centralized-ucb beats", "general 11×15", "central", {"regret": 99}, {"regret": 101}),
        ("ca-ucb is close", "general 5×6", "ca-ucb", {"regret": 199}, {"regret": 201}),
        ("ucb-d4 is close", "alpha 11×15", "ucb-d4", {"regret": 199}, {"regret": 201}),
        ("ucb-d4 beats", "spc 11×15", "ucb-d4", {"regret": 99}, {"regret": 101}),
        ("ucb-d4's regret", "general 5×6", "ucb-d4", {"power": 0.7}, {"power": 0.8}),
        ("ca-ucb loses", "spc 5×6", "ca-ucb", {"collisions": 1}, {}),
        ("collisions are", "spc 5×6", "ca-ucb", {"collisions": 51}, {"collisions": 50}),
        ("centralized-ucb never", "any 5×6", "central", {}, {"collisions": 1}),
        ("centralized-ucb's regret", "any 11×15", "central", {"other_agent": -1}, {}),
    ],
)
def test_each_claim_can_hold_and_can_fail(claim, markets, policy, true, false):
    assert verdicts(claim, markets, lambda p, _: p.startswith(policy) and true) == ["holds"] * 2
    assert verdicts(claim, markets, lambda p, _: p.startswith(policy) and false) in (
        ["fails"] * 2,
        ["not seen"] * 2,
    )


def test_growth_is_the_power_of_the_round():
    assert growth(made_up(power=0.5)) == pytest.approx(0.5)


def test_the_full_plan_has_every_class_at_both_sizes_with_the_tuned_phases():
    cells = [cell for experiment in experiments(FULL) for cell in experiment.cells()]
    markets = {cell.market_name: cell.market for cell in cells}
    assert {(classify(market), market.means.shape) for market in markets.values()} == {
        (name, shape) for name in ("general", "spc", "alpha") for shape in ((5, 6), (11, 15))
    }
    large = {cell.policy for cell in cells if cell.market_name == "general-11x15-1"}
    assert {"ucb-d4:c0=1.2,c1=3", "phased-etc:c0=1.5", "centralized-ucb:gamma=2"} < large
    assert {cell.settings.trials for cell in cells} == {50}
