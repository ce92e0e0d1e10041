"""The scenarios. Any change here makes a new version, since papers quote their scores."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from agent_client.runtime.loader import load_policy
from bandit_market.launch.policy_spec import PolicySpec
from bandit_market.studies.cells import Cell, Scenario
from market_server.markets.generators import market_of
from market_server.markets.market import Market
from market_server.markets.recipe import Recipe
from market_server.markets.rewards import Rewards
from market_server.options import options_of
from market_server.play.header import markets_as_arrays
from market_server.play.needs import unmet_need
from market_server.play.settings import Settings
from protocol.messages import LEVELS, Feedback
from protocol.usercode.code import UserCode
from protocol.usercode.naming import parameters

VERSION, SEED = 1, 1962


class Size(NamedTuple):
    name: str
    rounds: int
    trials: int


FULL, QUICK = Size("full", 100_000, 100), Size("quick", 10_000, 50)


@dataclass(frozen=True)
class Setup:
    tests: str
    recipe: Recipe
    arm_policy: str = "known"

    @property
    def market(self) -> Market:
        return market_of(self.recipe)

    @property
    def flags(self) -> list[str]:
        """Those with which `run` plays this scenario."""
        flags = []
        for holder in self.recipe, self.recipe.rewards or Rewards():
            for option in options_of(type(holder)):
                value = getattr(holder, option.field)
                if value is True:
                    flags.append(option.flag)
                elif value != getattr(type(holder), option.field, None):
                    flags += [option.flag, value if isinstance(value, str) else f"{value:g}"]
        if self.arm_policy != "known":
            flags += ["--arm-policy", self.arm_policy]
        return flags


SUITE = {
    "serial-dictatorship": Setup(
        "Finding one's place when all arms rank the agents alike",
        Recipe("serial-dictatorship", 5, 6, SEED),
    ),
    "alpha": Setup("One stable matching, without a common ranking", Recipe("alpha", 5, 6, SEED)),
    "several-stable": Setup(
        "Reaching the best of several stable matchings",
        Recipe("random", 5, 5, SEED, several_stable=True),
    ),
    "small-gaps": Setup(
        "Telling apart means that are all 0.05 apart", Recipe("random", 5, 6, SEED, gap=0.05)
    ),
    "gaussian": Setup(
        "Noise of standard deviation 1, with means 0.2 apart",
        Recipe("random", 5, 5, SEED, gap=0.2, rewards=Rewards("gaussian", 1)),
    ),
    "correlated": Setup(
        "Contention, when the agents want much the same arms",
        Recipe("random", 5, 6, SEED, gap=0.1, correlation=10),
    ),
    "large": Setup("Growing to 11 agents and 15 arms", Recipe("random", 11, 15, SEED)),
    "seats": Setup(
        "Many-to-one: 8 agents, and 4 arms of 2 seats", Recipe("random", 8, 4, SEED, seats=2)
    ),
    "learning-arms": Setup(
        "Arms that must learn their preferences too, by UCB",
        Recipe("random", 5, 5, SEED, gap=0.2),
        arm_policy="ucb",
    ),
}


class Plan(NamedTuple):
    cells: list[Cell]
    left_out: dict[str, str]  # by scenario: why, in words that follow the policy's name


def plan(
    name: str,
    spec: PolicySpec,
    feedback: Feedback,
    needs: Collection[str],
    size: Size,
    lanes: int | None = None,
) -> Plan:
    """A cell for each scenario that a policy of this level and these needs can play."""
    made = Plan([], {})
    sizes = {"rounds": size.rounds, "trials": size.trials, "seed": SEED, "lanes": lanes}
    for scenario, setup in SUITE.items():
        settings = Settings.of(sizes | {"fresh_markets": True, "arm_policy": setup.arm_policy})
        if settings.arms_learn and not LEVELS[feedback].arms_may_learn:
            made.left_out[scenario] = (
                f"needs {feedback} feedback, and arms that learn allow only own"
            )
        elif reason := unmet_need(needs, setup.market, settings):
            made.left_out[scenario] = reason
        else:
            told = replace(_told_the_noise(spec, setup.market.rewards.sigma), label=name)
            played = Scenario(setup.market, settings)
            made.cells.append(Cell.of(scenario, played, name, told, feedback))
    return made


def plan_built_in(text: str, size: Size) -> Plan:
    """The cells of a built-in policy, which needs no check to tell its level and its needs."""
    policy = load_policy(text)
    return plan(text, PolicySpec.of(text), policy.traits.feedback, policy.needs, size)


@cache
def fingerprint() -> str:
    """Of every trial's market. NumPy may draw others from the same seed one day."""
    digest = hashlib.sha256()
    for setup in SUITE.values():
        arrays = markets_as_arrays([market_of(setup.recipe, t) for t in range(FULL.trials)])
        digest.update(arrays["means"].round(9).astype("<f8").tobytes())
        digest.update(arrays["arm_ranks"].astype("<i2").tobytes())
    return digest.hexdigest()


def _told_the_noise(spec: PolicySpec, sigma: float | None) -> PolicySpec:
    """Papers take the noise as known, so a parameter `sigma` that is left at None is given it."""
    if sigma is None or (loaded := spec.load()) is None:
        return spec
    parameter = parameters(loaded.function).get("sigma")
    if parameter is None or loaded.arguments.get(parameter.name, parameter.default) is not None:
        return spec
    return PolicySpec.pinned(
        UserCode.of(spec.code, values={"sigma": int(sigma) if sigma.is_integer() else sigma})
    )
