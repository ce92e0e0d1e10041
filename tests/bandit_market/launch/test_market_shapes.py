"""Every built-in policy plays the markets that go beyond the paper's own."""

from pkgutil import iter_modules

import pytest

from agent_client import policies
from bandit_market import InputError, generate, load_market, run
from market_server.markets.rewards import Rewards

POLICIES = [module.name.replace("_", "-") for module in iter_modules(policies.__path__)]
NEEDS_AN_ARM_EACH = "round-robin-etc"
MARKETS = {
    "one agent": generate("serial-dictatorship", 1, 3),
    "as many agents as arms": generate("alpha", 3, 3),
    "more agents than arms": generate("general", 4, 2),
    "beta": generate("spc", 2, 3, min_gap=0.5, rewards=Rewards("beta")),
    "gaussian": generate("spc", 2, 3, rewards=Rewards("gaussian", 1)),
}


def play(market, policy):
    return run(market, policy=policy, rounds=120, trials=2, in_process=True)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("shape", MARKETS)
def test_every_policy_plays_every_shape_of_market(shape, policy):
    market = MARKETS[shape]
    if (shape, policy) == ("more agents than arms", NEEDS_AN_ARM_EACH):
        with pytest.raises(InputError, match="needs an arm for each agent"):
            play(market, policy)
        return
    result = play(market, policy)
    assert result.finished
    without = sum(arm is None for arm in result.stable_match.values())
    assert without == max(0, len(market.agents) - len(market.arms))


@pytest.mark.parametrize("policy", [name for name in POLICIES if name != NEEDS_AN_ARM_EACH])
def test_every_other_policy_plays_the_known_crowded_market(shared, policy):
    result = play(load_market(shared / "data" / "known" / "crowded_3x2.json"), policy)
    assert result.stable_match == {"m1": None, "m2": "w1", "m3": "w2"}
