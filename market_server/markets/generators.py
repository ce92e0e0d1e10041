"""Random markets: of exactly one class, or of whichever they turn out to be.

The paper draws markets until one has the gap and the class that it wants, which cannot reach its
own 11×15 size. Here both hold by construction; a draw is repeated only if its class is narrower
than the one asked for, or it has one stable matching where several are wanted.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_server.markets.chance import stream
from market_server.markets.gaps import check_even_gap, choose_gap
from market_server.markets.market import Market
from market_server.markets.names import default_agents, default_arms
from market_server.markets.recipe import Recipe
from market_server.markets.rewards import Rewards, rewards_of
from market_server.markets.stable import agent_optimal, arm_optimal, classify
from market_server.options import values_for
from protocol.errors import InputError

Scores = NDArray[np.float64]  # a row per chooser; higher is better, and only the order counts

# The search for one market ends after this many draws, or about this many means.
_DRAWS, _MEANS = 20_000, 50_000_000


def generate(
    market_class: str,
    agents: int = 5,
    arms: int | None = None,
    *,
    seed: int = 0,
    min_gap: float | None = None,
    gap: float | None = None,
    correlation: float | None = None,
    several_stable: bool = False,
    seats: int = 1,
    rewards: Rewards | None = None,
) -> Market:
    """A random market whose narrowest class is `market_class`; `random` takes whichever comes.

    There is one arm more than there are agents unless `arms` is given. Each agent's means are
    uniform on [0, 1], given that they are `min_gap` apart: by default 0.05, or less past 21 arms.
    With `gap` they are exactly that far apart, around 0.5. `correlation` makes the agents' rankings
    alike: 0 not at all, 100 nearly the same. `several_stable` insists on more than one stable
    matching. Every arm has `seats` seats; the class is that of the rankings with one seat each.
    """
    arms = agents + 1 if arms is None else arms
    options = min_gap, gap, correlation, several_stable, seats, rewards or Rewards()
    return market_of(Recipe(market_class, agents, arms, seed, *options))


def generate_from(options: Mapping[str, Any], seed: int) -> Market:
    """The random market that the user's options describe. One that is not given is None."""
    given = values_for(Recipe, options)
    given.setdefault("market_class", _default_class(given))
    rewards = rewards_of(options.get("rewards"), options.get("sigma"))
    return generate(**given, seed=seed, rewards=rewards)


def _default_class(given: Mapping[str, Any]) -> str:
    if "seats" in given or "correlation" in given or given.get("several_stable"):
        return "random"
    # With fewer than three on a side, every α market is in a narrower class.
    agents = given.get("agents", 5)
    return {1: "serial-dictatorship", 2: "spc"}.get(min(agents, given.get("arms", agents)), "alpha")


def market_of(recipe: Recipe, trial: int | None = None) -> Market:
    """The recipe's own market, or the fresh one that it gives a trial."""
    rng = stream(recipe.seed, "generate" if trial is None else f"trial {trial}")
    agents, arms = recipe.agents, recipe.arms
    names, ladders = (default_agents(agents), default_arms(arms)), _ladders(rng, recipe)
    for _ in range(draws := min(_DRAWS, max(50, _MEANS // ladders.size))):
        agent_scores, arm_scores = _scores(rng, recipe)
        # Shuffle both sides, so that no name gives the matching away.
        rows, columns = rng.permutation(agents), rng.permutation(arms)
        places = agent_scores[np.ix_(rows, columns)].argsort().argsort()
        means = np.take_along_axis(ladders, places, axis=1)
        ranks = (-arm_scores[np.ix_(columns, rows)]).argsort().argsort()
        market = Market(*names, means, ranks, recipe.rewards)
        if recipe.market_class != "random" and classify(market) != recipe.market_class:
            continue
        if recipe.seats > 1:
            market = replace(market, capacities=np.full(arms, recipe.seats))
        if not recipe.several_stable or (agent_optimal(market) != arm_optimal(market)).any():
            return market.made_by(recipe)
    wanted = (
        "several stable matchings" if recipe.several_stable else f"the class {recipe.market_class}"
    )
    raise InputError(
        f"none of {draws:,} draws had {wanted}. That is rare with a high correlation, and with"
        " many more seats than agents, or fewer"
    )


def _ladders(rng: np.random.Generator, recipe: Recipe) -> NDArray[np.float64]:
    """(agents, arms): rising rows, even or like sorted uniforms that happen to be a gap apart."""
    agents, arms = recipe.agents, recipe.arms
    if recipe.gap is not None:
        check_even_gap(arms, recipe.gap, recipe.rewards)
        return np.tile(
            (0.5 + recipe.gap * (np.arange(arms) - (arms - 1) / 2)).round(12), (agents, 1)
        )
    gap = choose_gap(arms, recipe.min_gap)
    slack = max(0.0, 1 - (arms - 1) * gap)
    return np.sort(rng.uniform(0, slack, (agents, arms))) + gap * np.arange(arms)


def _scores(rng: np.random.Generator, recipe: Recipe) -> tuple[Scores, Scores]:
    """Both sides' scores, (agents, arms) and (arms, agents), in its class or a narrower one."""
    market_class, agents, arms = recipe.market_class, recipe.agents, recipe.arms
    agent_scores, arm_scores = rng.random((agents, arms)), rng.random((arms, agents))
    if recipe.correlation:
        # The best arms come first, as the pairs below do, so that a class disturbs the least.
        quality = -np.sort(-rng.random(arms))
        utilities = recipe.correlation * quality + rng.logistic(size=(agents, arms))
        agent_scores = (utilities.argsort().argsort() + 0.5) / arms
    if market_class == "serial-dictatorship":
        arm_scores[:] = arm_scores[0]
    elif market_class in ("spc", "alpha"):
        # Agent i is to have arm i. Each side may envy only the pairs that come earlier in its
        # order: one order for both under SPC, and one each under the α-condition.
        pairs = min(agents, arms)
        agent_turn = np.arange(pairs)
        arm_turn = agent_turn if market_class == "spc" else rng.permutation(pairs)
        envies = _favour_partners(agent_scores, agent_turn < agent_turn[:, None])
        # An arm that returned an agent's envy would make the matching unstable.
        _favour_partners(arm_scores, (arm_turn < arm_turn[:, None]) & ~envies.T)
    return agent_scores, arm_scores


def _favour_partners(scores: Scores, may_envy: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Lift each partner above all that may not be envied. Return who is, (pairs, pairs)."""
    pairs = len(may_envy)
    matched, own = scores[:pairs, :pairs], np.arange(pairs)
    top = np.where(may_envy, -1, matched).argmax(axis=1)
    matched[own, own], matched[own, top] = matched[own, top], matched[own, own]
    partner = matched.diagonal()[:, None]
    scores[:pairs, pairs:] *= partner  # the unmatched fall anywhere below the partner
    return matched > partner
