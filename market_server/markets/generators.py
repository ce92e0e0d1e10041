"""Random markets: of exactly one class, or of whichever they turn out to be.

Basu et al. (2021) draw markets until one has the gap and the class that they want, which cannot
reach their own 11×15 size. Here both hold by construction. A draw is repeated only if its class is
narrower than the one asked for, or it has one stable matching where several are wanted.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_server.markets.market import NOISE, Market
from market_server.markets.names import default_agents, default_arms
from market_server.markets.recipe import Recipe, stream
from market_server.markets.rewards import NameOrFunction, Rewards, rewards_of
from market_server.markets.stable import agent_optimal, arm_optimal, classify
from market_server.markets.user_markets import alike, call_market_function, recipe_of_function
from market_server.options import Default, values_for
from protocol.errors import InputError
from protocol.usercode.code import is_function

Scores = NDArray[np.float64]  # a row per chooser; higher is better, and only the order counts

AGENTS, SEATS = Default(5), Default(1)
PAPER_GAP = 0.05  # of Basu et al. (2021)
SMALLEST_GAP = 1e-9
# The search for one market ends after this many draws, or about this many means.
_DRAWS, _MEANS = 20_000, 50_000_000


def generate(
    market_class: NameOrFunction | None = None,
    agents: int = AGENTS,
    arms: int | None = None,
    *,
    seed: int = 0,
    min_gap: float | None = None,
    gap: float | None = None,
    correlation: float | None = None,
    several_stable: bool = False,
    seats: int = SEATS,
    rewards: Rewards | NameOrFunction | None = None,
    sigma: float | None = None,
    **parameters: Any,
) -> Market:
    """Draw a random market, of a built-in class or by your own function.

    Args:
        market_class: "serial-dictatorship", "spc", "alpha" or "general": the market is in that
            class, and in no narrower one. With "random" both sides' rankings are uniform. Or your
            function `market(rng, **parameters)`, also as `file.py:function`. Its parameters are
            the arguments below that you give, except `seed` and `rewards`. The default is
            "alpha", or "random" if you give `seats`, `correlation` or `several_stable`.
        agents: How many agents.
        arms: How many arms. The default is one more than the agents.
        seed: The same seed gives the same market.
        min_gap: Each agent's means are uniform on [0, 1], given that they are this far apart. The
            default is 0.05, or less past 21 arms.
        gap: Put each agent's means exactly this far apart, around 0.5.
        correlation: How alike the agents' rankings are: 0 not at all, 100 nearly the same.
        several_stable: Insist on more than one stable matching.
        seats: The seats of each arm. The class is that of the market with one seat.
        rewards: A `Rewards`, a family's name or your function. The default is Bernoulli, or what
            your market function chose.
        sigma: The standard deviation of Gaussian rewards.
        **parameters: More parameters of your function.

    Returns:
        The market. It remembers how it was made, so a run can draw fresh ones like it.

    Raises:
        InputError: No market fits the arguments, or your function fails or returns no market.

    Example:
        ```python
        market = bm.generate("general", agents=4, seed=1, rewards="gaussian", sigma=1)
        ```
    """
    options = locals() | {"generate": market_class}
    return market_of(recipe_from(options, seed, parameters))


def recipe_from(
    options: Mapping[str, Any], seed: int, parameters: Mapping[str, Any] | None = None
) -> Recipe:
    """The recipe that the user's options describe. An option that is not given is None."""
    given = values_for(Recipe, options)
    rewards, sigma = options.get("rewards"), options.get("sigma")
    if not given.get("several_stable"):
        given.pop("several_stable", None)  # a flag that is left out is False
    if is_function(given.get("market_class")):
        function = given.pop("market_class")
        return recipe_of_function(function, {**given, **(parameters or {})}, seed, rewards, sigma)
    if parameters:
        raise InputError(f"only your own market function can take {', '.join(parameters)}")
    given.setdefault("market_class", _default_class(given))
    given.setdefault("agents", AGENTS)
    given.setdefault("arms", given["agents"] + 1)
    return Recipe(**given, seed=seed, rewards=rewards_of(rewards, sigma))


def _default_class(given: Mapping[str, Any]) -> str:
    if "seats" in given or "correlation" in given or given.get("several_stable"):
        return "random"
    # With fewer than three on a side, every α market is in a narrower class.
    agents = given.get("agents", AGENTS)
    return {1: "serial-dictatorship", 2: "spc"}.get(min(agents, given.get("arms", agents)), "alpha")


def fresh_markets(recipe: Recipe, trials: range) -> tuple[Market, ...]:
    """The market of each of these trials, which count from 0."""
    return alike([market_of(recipe, trial) for trial in trials], trials)


def market_of(recipe: Recipe, trial: int | None = None) -> Market:
    """The recipe's own market, or the fresh one that it gives a trial."""
    rng = stream(recipe.seed, "generate" if trial is None else f"trial {trial}")
    if recipe.function:
        return call_market_function(recipe, rng, twice=trial is None)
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


def choose_gap(arms: int, min_gap: float | None) -> float:
    """Check the gap asked for. The default is 0.05, or half the widest that fits."""
    spaces = arms - 1
    if min_gap is None:
        return PAPER_GAP if spaces * PAPER_GAP <= 1 else 0.5 / spaces
    if not SMALLEST_GAP <= min_gap <= 1:
        raise InputError(f"the gap must be between {SMALLEST_GAP:g} and 1, not {min_gap}")
    if spaces * min_gap > 1 + NOISE:
        raise InputError(
            f"{arms} means cannot lie {min_gap:g} apart between 0 and 1; "
            f"the widest gap that fits is 1/{spaces}, about {1 / spaces:.3g}"
        )
    return min_gap


def _check_even_gap(arms: int, gap: float, rewards: Rewards) -> None:
    """The means of unbounded rewards may leave [0, 1], so any gap fits them."""
    if rewards.is_bounded:
        choose_gap(arms, gap)
    elif not gap >= SMALLEST_GAP:
        raise InputError(f"the gap must be at least {SMALLEST_GAP:g}, not {gap}")


def _ladders(rng: np.random.Generator, recipe: Recipe) -> NDArray[np.float64]:
    """(agents, arms): rising rows, even or like sorted uniforms that happen to be a gap apart."""
    agents, arms = recipe.agents, recipe.arms
    if recipe.gap is not None:
        _check_even_gap(arms, recipe.gap, recipe.rewards or Rewards())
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
