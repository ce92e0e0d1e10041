"""Markets from Python objects."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_market.importers.rules import Floats, Names, Unlisted
from bandit_market.importers.scores import as_matrix, is_frame, labels_of, order_of
from bandit_market.importers.seats import Capacities, seats_for
from market_server.files import market_from_dict
from market_server.files.mapping import UNLISTED, is_list
from market_server.files.values import located, whole
from market_server.markets.market import KEEP_TIES, Market
from market_server.markets.names import default_agents, default_arms, distinct_names, one_of
from market_server.markets.rewards import Rewards
from protocol.errors import InputError


def market_from_arrays(
    means: ArrayLike,
    arm_preferences: ArrayLike | None = None,
    *,
    arm_means: ArrayLike | None = None,
    agents: Sequence[str] | None = None,
    arms: Sequence[str] | None = None,
    capacities: Capacities | None = None,
    refused: ArrayLike | None = None,
    unlisted: Unlisted = "last",
    ties: Literal["keep"] | None = None,
    rewards: Rewards | None = None,
) -> Market:
    """Make a market of arrays. DataFrames are put in the order of the labels of `means`.

    Args:
        means: (agents, arms): each agent's mean reward at each arm.
        arm_preferences: For each arm, its agents, best first, by their rows in `means` from 0.
        arm_means: (arms, agents): the arms' mean rewards, beside or in place of their preferences.
        agents: The agents' names. The default is a, b, ….
        arms: The arms' names. The default is 1, 2, ….
        capacities: The arms' seats: a file, arm → seats, a list, or one number for all.
        refused: (agents, arms): true for each pair that is refused.
        unlisted: With "refused", so is a pair whose mean is NaN, or that a list leaves out.
        ties: "keep" allows equal means, and a nested list for agents who are tied.
        rewards: How rewards are drawn. The default is Bernoulli.

    Returns:
        The market.

    Raises:
        InputError: An array has a wrong shape or value.

    Example:
        >>> market_from_arrays([[0.9, 0.4], [0.8, 0.6]], [[0, 1], [1, 0]]).agents
        ('a', 'b')
    """
    values, (rows, columns) = as_matrix(means, "means"), _labels(means, "means")
    refuse = one_of(UNLISTED, unlisted, "unlisted") == "refused"
    closed = np.isnan(values) & refuse
    if arm_preferences is None and arm_means is None:
        raise InputError("arm_preferences or arm_means is needed")
    if refused is not None:
        mask = _beside(refused, "refused", values.shape, agent=rows, arm=columns)
        closed |= np.nan_to_num(mask) != 0
    ranks = received = None
    if arm_means is not None:
        received = _beside(arm_means, "arm_means", values.T.shape, arm=columns, agent=rows)
        closed |= np.isnan(received.T) & refuse
    if arm_preferences is not None:
        lists, tiers = _flattened(arm_preferences, ties)
        lists = _padded(lists, len(values)) if refuse else lists
        rankings = _beside(lists, "arm_preferences", values.T.shape, arm=columns)
        ranks, left_out = _ranks(rankings, refuse)
        closed |= left_out.T
        for arm, tier in tiers:
            ranks[arm, tier] = ranks[arm, tier].min()
    agents = default_agents(len(values)) if agents is None else distinct_names(agents, "agent")
    arms = default_arms(values.shape[1]) if arms is None else distinct_names(arms, "arm")
    seats = None if capacities is None else seats_for(arms, capacities)
    return Market(
        agents=agents,
        arms=arms,
        means=values,
        arm_ranks=ranks,
        rewards=rewards,
        capacities=seats,
        refused=closed,
        arm_means=received,
        ties=ties,
    )


def market_from_preferences(
    agent_preferences: Mapping[Any, Sequence[Any]],
    arm_preferences: Mapping[Any, Sequence[Any]] | None = None,
    capacities: Capacities | None = None,
    *,
    arm_means: Mapping[Any, Mapping[Any, float]] | None = None,
    unlisted: Unlisted = "last",
    ties: Literal["seed", "keep"] = "seed",
    seed: int = 0,
    rewards: Rewards | None = None,
) -> Market:
    """Make a market of name → list dictionaries, as the `matching` package takes them.

    Args:
        agent_preferences: Agent → arms, best first. Means are spaced evenly from 0.9 to 0.1.
        arm_preferences: Arm → agents, best first. A list within a list is a tie, on either side.
        capacities: The arms' seats: a file, arm → seats, a list, or one number for all.
        arm_means: Arm → agent → mean, beside or in place of `arm_preferences`.
        unlisted: Those whom a list leaves out go "last" or are "refused".
        ties: Ties go by the "seed", or you "keep" them.
        seed: Orders those who are tied or left out.
        rewards: How rewards are drawn. The default is Bernoulli.

    Returns:
        The market.

    Raises:
        InputError: A name is unknown or repeated.
    """
    data: dict[str, object] = {
        "agent_preferences": agent_preferences,
        "unlisted": unlisted,
        "ties": ties,
        "rewards": rewards or Rewards(),
    }
    arm_side = {"arm_preferences": arm_preferences, "arm_means": arm_means}
    data |= {key: value for key, value in arm_side.items() if value is not None}
    market = market_from_dict(data, seed=seed)
    if capacities is None:
        return market
    return replace(market, capacities=seats_for(market.arms, capacities).astype(np.intp))


def _labels(given: Any, name: str) -> list[Names]:
    """Beside a frame that was sorted or shuffled, 0, 1, 2, … are labels too."""
    if not is_frame(given):
        return [None, None]
    labels = zip(labels_of(given, name), given.shape, strict=True)
    return [own or tuple(map(str, range(size))) for own, size in labels]


def _beside(given: object, name: str, shape: tuple[int, ...], **labels: Names) -> Floats:
    """An array that goes with the means. DataFrames are put in the order of their labels."""
    matrix = as_matrix(given, name)
    if matrix.shape != shape:
        raise InputError(
            f"{name} has the shape {matrix.shape}; with these means it needs {shape}, a row for "
            f"each {next(iter(labels))}"
        )
    for axis, (side, wanted) in enumerate(labels.items()):
        found = _labels(given, name)[axis]
        plain = tuple(map(str, range(shape[axis])))
        if wanted and found and (plain not in (wanted, found) or set(wanted) == set(found)):
            with located(name):
                matrix = matrix.take(np.arange(len(found))[order_of(side, wanted, found)], axis)
    return matrix


def _flattened(lists: Any, ties: str | None) -> tuple[Any, list[tuple[int, list[int]]]]:
    """The lists with those within them written out, and each of those with its arm."""
    if not (isinstance(lists, list | tuple) and all(map(is_list, lists))):
        return lists, []
    tiers = [(arm, tier) for arm, row in enumerate(lists) for tier in row if is_list(tier)]
    if tiers and ties is None:
        raise InputError(f"a nested list in arm_preferences is a tie; to keep it, {KEEP_TIES}")
    flat = [[at for tier in row for at in (tier if is_list(tier) else [tier])] for row in lists]
    return flat, [(arm, [*map(whole, tier)]) for arm, tier in tiers if len(tier)]


def _padded(lists: Any, length: int) -> object:
    if not (is_list(lists) and all(map(is_list, lists))):
        return lists
    return [[*row, *[np.nan] * (length - len(row))] for row in lists]


def _ranks(rankings: Floats, refuse: bool) -> tuple[NDArray[np.intp], NDArray[np.bool]]:
    """Each arm's rank of each agent, and whom its list leaves out: both (arms, agents)."""
    agents = np.arange(rankings.shape[1])
    ranks, left_out = np.empty(rankings.shape, np.intp), np.ones(rankings.shape, np.bool)
    for arm, row in enumerate(rankings):
        listed = row[~np.isnan(row)] if refuse else row
        if len(np.intersect1d(listed, agents)) < len(listed):
            raise InputError(
                f"row {arm} of arm_preferences must list each agent from 0 to {len(agents) - 1} "
                + ("at most once" if refuse else "once")
            )
        left_out[arm, listed.astype(int)] = False
        ranks[arm] = np.append(listed, agents[left_out[arm]]).argsort()
    return ranks, left_out
