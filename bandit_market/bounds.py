"""The two regret bounds of Basu et al. (2021). docs/bounds.md says how we read them."""

import math
import sys
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_market.arguments import checked
from market_server.files.values import whole
from market_server.markets.market import Market
from market_server.markets.names import quote
from market_server.markets.stable import agent_optimal, classify, envy, removal_order
from protocol.errors import InputError

__all__ = ["NoBound", "phased_etc_log10", "ucb_d4_terms"]

Floats = NDArray[np.float64]


class NoBound(InputError):
    """The theorem says nothing about this market."""


@dataclass(frozen=True)
class Terms:
    """The terms of the ucb-d4 theorem that grow with T. Each is (agents, *the shape of rounds).

    Attributes:
        suboptimal: The regret from matches with worse arms than the stable one.
        collision: The regret from being blocked while other agents explore.
        communication: The regret from the rounds in which agents signal to each other.
    """

    suboptimal: Floats
    collision: Floats
    communication: Floats

    @property
    def total(self) -> Floats:
        """Not yet a bound: the theorem adds a constant that it gives only as O(·)."""
        return self.suboptimal + self.collision + self.communication


@checked
def phased_etc_log10(market: Market, rounds: ArrayLike, epsilon: float = 0.2) -> Floats:
    """log10 of Theorem 1, which bounds every agent's regret, at each horizon T in `rounds`.

    ```text
    K (log2 T + 2)^(1+ε) / (1+ε) + (N² + K)(log2 T + 2) + 2^((8/Δ²)^(1/ε) 4^((1+ε)/ε) + 1) + e/(e−2)
    ```

    Args:
        market: A market, or the path of its file.
        rounds: One horizon, or an array of them.
        epsilon: The ε of phased-etc.

    Returns:
        The logarithm of the bound, in the shape of `rounds`.

    Raises:
        NoBound: The theorem does not apply to this market.
        InputError: A horizon or `epsilon` is out of range.
    """
    phases = np.log2(_horizons(rounds)) + 2
    _check_parameter("epsilon", epsilon)
    _check_model(market)
    agents, arms = market.means.shape
    if market.min_gap is None:
        raise NoBound("it needs a gap, and so at least two arms")
    try:
        cold_start = 4 * math.pow(32 / market.min_gap**2, 1 / epsilon) + 1
    except OverflowError:
        cold_start = math.inf
    exploring = math.log2(arms / (1 + epsilon)) + (1 + epsilon) * np.log2(phases)
    rest = np.log2((agents**2 + arms) * phases + math.e / (math.e - 2))
    bound: Floats = np.logaddexp2(np.logaddexp2(exploring, rest), cold_start) * math.log10(2)
    if not np.isfinite(bound).all():
        raise NoBound(f"at epsilon = {epsilon:g} even its logarithm is above 1e307")
    return bound


@checked
def ucb_d4_terms(market: Market, rounds: ArrayLike, gamma: float = 2.0) -> Terms:
    """Each agent's terms of the ucb-d4 theorem at each horizon T in `rounds`.

    With L = 8γ (ln T + sqrt(π ln T / γ)), agent j's stable arm k*, its dominated arms D(j), and
    B(j, k) the agents that arm k prefers to j:

    ```text
    suboptimal     L Σ 1/Δ(j, k)             over k not in D(j), other than k*
    collision      L μ(j, k*) Σ 1/Δ(j', k)²  over k not in D(j), and j' in B(j, k), k not in D(j')
    communication  (K − 1 + |B(j, k*)|) log2 T
    ```

    Args:
        market: A market, or the path of its file.
        rounds: One horizon, or an array of them.
        gamma: The γ of ucb-d4.

    Returns:
        The three terms, and their `total`.

    Raises:
        NoBound: The theorem does not apply to this market or this `gamma`.
        InputError: A horizon or `gamma` is out of range.
    """
    horizons = _horizons(rounds)
    _check_parameter("gamma", gamma)
    _check_model(market)
    if gamma <= 1:
        raise NoBound(f"it needs gamma above 1, not {gamma:g}")
    if classify(market) == "general":
        raise NoBound("it needs the α-condition, and this market is general")

    agents, arms = market.means.shape
    everyone, stable = np.arange(agents), agent_optimal(market)
    benchmark = market.means[everyone, stable]  # (agents,)
    gaps = benchmark[:, None] - market.means  # (agents, arms)
    undominated = ~_dominated(market, stable)  # (agents, arms)
    # Δ is 0 at an agent's own stable arm, and we leave that out of the collision sum as well:
    # communication deletes an arm for every agent that its stable partner blocks there.
    inverse = np.divide(1, gaps, out=np.zeros_like(gaps), where=undominated & (gaps > 0))

    by_rank = np.take_along_axis(inverse.T**2, market.arm_rankings, axis=1)  # (arms, agents)
    ahead = np.pad(by_rank.cumsum(axis=1), ((0, 0), (1, 0)))  # the sum over all better ranks
    blocking = np.take_along_axis(ahead, market.arm_ranks, axis=1).T  # (agents, arms)

    growth = 8 * gamma * (np.log(horizons) + np.sqrt(np.pi / gamma * np.log(horizons)))
    return Terms(
        suboptimal=np.multiply.outer(inverse.sum(axis=1), growth),
        collision=np.multiply.outer(benchmark * (blocking * undominated).sum(axis=1), growth),
        communication=np.multiply.outer(
            arms - 1 + market.arm_ranks[stable, everyone], np.log2(horizons)
        ),
    )


def _dominated(market: Market, stable: NDArray[np.intp]) -> NDArray[np.bool_]:
    """(agents, arms): the stable arms of those before each agent in the SPC or the left order."""
    by_agents, by_arms = envy(market, stable)
    order = removal_order(by_agents | by_arms) or removal_order(by_agents)
    assert order is not None
    turn = np.argsort(order)
    dominated = np.zeros(market.means.shape, dtype=np.bool_)
    dominated[:, stable] = turn < turn[:, None]
    return dominated


def _check_parameter(name: str, value: float) -> None:
    if not 0 < value <= sys.float_info.max:
        raise InputError(f"{name} must be above 0, not {quote(value)}")


def _check_model(market: Market) -> None:
    if market.has_seats:
        raise NoBound("it needs one seat at each arm")
    if market.has_refusals:
        raise NoBound("it needs every agent and arm to accept each other")
    if market.has_ties:
        raise NoBound("it needs preferences without ties")
    if len(market.agents) > len(market.arms):
        raise NoBound("it needs at least as many arms as agents")
    if not market.rewards.is_bounded:
        kind = "come from your function" if market.rewards.function else "are Gaussian"
        raise NoBound(f"it needs rewards in [0, 1], and these {kind}")


def _horizons(rounds: ArrayLike) -> Floats:
    try:
        horizons = np.asarray(np.frompyfunc(_spelled, 1, 1)(np.asarray(rounds, object)), np.float64)
        if (np.isfinite(horizons) & (horizons >= 1)).all():
            return horizons
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError("rounds must be at least 1 and below 1e308")


def _spelled(horizon: object) -> object:
    """A count such as "100k" becomes its number."""
    with suppress(InputError):
        return whole(horizon) if isinstance(horizon, str) else horizon
    return horizon
