"""How every importer makes a market of both sides' numbers, and its account of what that took."""

import logging
from dataclasses import dataclass
from itertools import compress
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from bandit_market.importers.grid import Floats, Grid
from bandit_market.importers.means import levels_of, rank_scale_of, scale_of, spread
from bandit_market.importers.ranks import Ranks, option_for, sides_of, unranked, warn_of_rankings
from market_server.files.values import located, number
from market_server.markets.chance import stream
from market_server.markets.generators import choose_gap
from market_server.markets.market import NOISE, Market
from market_server.markets.names import one_of, some_of
from market_server.markets.recipe import check_size
from market_server.markets.rewards import Rewards
from protocol.errors import InputError

log = logging.getLogger(__name__)

Ties = Literal["seed", "order", "keep"]
Unlisted = Literal["last", "refused"]
_TIES = {"seed": "broken by the seed", "order": "broken by the order of listing", "keep": "kept"}


@dataclass(frozen=True)
class Changes:
    """What it took to make a market of the scores. A tie is a score equal to the one before it."""

    scale: tuple[float, float]  # the agents' scores, or ranks, that became the means 0 and 1
    gap: float
    means_moved: int
    agent_ties: int
    arm_ties: int
    agent_blanks: int  # those that were ranked last, and not refused
    arm_blanks: int
    refused: int = 0  # pairs
    ranks: str = "none"
    ties: str = "seed"

    def __str__(self) -> str:
        low, high = self.scale
        blanks = self.agent_blanks or self.arm_blanks
        lines = [
            "Mapped the agents' ranks to means, from 0.9 for the best to 0.1 for the worst."
            if self.ranks in ("agents", "both")
            else f"Mapped the agents' scores from [{low:g}, {high:g}] to means in [0, 1].",
            *[f"Pairs refused: {self.refused:,}."] * bool(self.refused),
            f"Ties {_TIES[self.ties]}: "
            f"{self.agent_ties:,} in the agents' scores, {self.arm_ties:,} in the arms'.",
            f"Blanks ranked last: {self.agent_blanks:,} in the agents' scores, "
            f"{self.arm_blanks:,} in the arms'."
            + " With --unlisted refused they are refusals."
            * bool(blanks),
            f"Means moved to keep each agent's {self.gap:.3g} apart: {self.means_moved:,}.",
        ]
        return "\n".join(lines)


@dataclass(frozen=True)
class Imported:
    market: Market
    changes: Changes


@dataclass(frozen=True)
class Rules:
    """`import_scores` says what each means."""

    ranks: Ranks | None
    ties: Ties
    refuse_at: float | None
    unlisted: Unlisted
    seed: int
    min_gap: float | None
    rewards: Rewards | None

    def __post_init__(self) -> None:
        stream(self.seed, "")  # refuses a wrong seed, even if no tie needs it
        sides_of(self.ranks)
        vars(self).update(
            ties=one_of(get_args(Ties), self.ties, "ties"),
            unlisted=one_of(get_args(Unlisted), self.unlisted, "unlisted"),
        )
        if self.refuse_at is not None:
            with located("refuse_at"):
                vars(self).update(refuse_at=number(self.refuse_at))


def make_market(grid: Grid, received: Floats, rules: Rules) -> Imported:
    """`grid` holds what the agents give, and `received`, (agents, arms), what the arms give."""
    check_size(*received.shape)
    agents, arms, given, seats = grid.agent_names, grid.arm_names, grid.scores, grid.seats
    if seats is not None and not (seated := seats != 0).all():
        log.warning("Left out the arms with no seat: %s.", some_of(_kept(arms, ~seated)))
        arms, seats = _kept(arms, seated), seats[seated]
        given, received = given[:, seated], received[:, seated]
        check_size(*received.shape)
    ranked = sides_of(rules.ranks)
    if rules.ranks is None:
        warn_of_rankings(given, received, [])
    refused = _refused(given, rules.refuse_at, "agents" in ranked)
    given = np.where(refused, np.nan, given) if "agents" in ranked else given
    given, received = _scores(given, "agents", ranked), _scores(received.T, "arms", ranked).T
    if rules.unlisted == "refused":
        refused |= np.isnan(given) | np.isnan(received)
    if refused.all():
        raise InputError("every pair is refused; see --refuse-at and --unlisted")

    low, high = rank_scale_of(given) if "agents" in ranked else scale_of(given)
    targets = np.nan_to_num((given / 2 - low / 2) / (high / 2 - low / 2))  # halves cannot overflow
    agent_levels, agent_ties = _levels(np.where(refused, np.nan, given), "agent", rules)
    arm_levels, arm_ties = _levels(np.where(refused, np.nan, received).T, "arm", rules)
    most = max(len(set(row[kept])) for row, kept in zip(agent_levels, ~refused, strict=True))
    gap = choose_gap(most, rules.min_gap)
    means = targets.copy()  # (agents, arms)
    for row, levels, accepted in zip(means, agent_levels, ~refused, strict=True):
        _, first, level, sizes = np.unique_all(levels[accepted])
        row[accepted] = spread(row[accepted][first], sizes, gap)[level]

    market = Market(
        agents=agents,
        arms=arms,
        means=means,
        arm_ranks=len(agents) - 1 - arm_levels,
        rewards=rules.rewards,
        capacities=seats,
        refused=refused,
        ties="keep" if rules.ties == "keep" else None,
    )
    changes = Changes(
        scale=(-low, -high) if "agents" in ranked else (low, high),
        gap=gap,
        means_moved=int((np.abs(means - targets) > 1e-10).sum()),
        agent_ties=agent_ties,
        arm_ties=arm_ties,
        agent_blanks=int((np.isnan(given) & ~refused).sum()),
        arm_blanks=int((np.isnan(received) & ~refused).sum()),
        refused=int(refused.sum()),
        ranks=option_for(ranked),
        ties=rules.ties,
    )
    log.warning("%s", changes)
    return Imported(market, changes)


def _levels(scores: Floats, side: str, rules: Rules) -> tuple[NDArray[np.intp], int]:
    """As `levels_of`, with the ties broken unless they are kept."""
    levels, ties = levels_of(scores)
    if rules.ties == "keep":
        return levels, ties
    order = np.nan_to_num(scores, nan=-np.inf).argsort(kind="stable")
    draws = stream(rules.seed, f"{side} ties").random(scores.shape)
    shuffled = np.lexsort((draws if rules.ties == "seed" else -order, np.sort(levels)))
    return np.take_along_axis(order, shuffled, axis=1).argsort(), ties


def _kept(names: tuple[str, ...], keep: NDArray[np.bool]) -> tuple[str, ...]:
    return tuple(compress(names, keep))


def _refused(given: Floats, refuse_at: float | None, ranked: bool) -> NDArray[np.bool]:
    if refuse_at is None:
        return np.zeros(given.shape, np.bool)
    if ranked and refuse_at > 0:
        log.warning("The agents give ranks, so a rank of %g or worse is a refusal.", refuse_at)
        return given >= refuse_at
    return given <= refuse_at + NOISE * abs(refuse_at)


def _scores(numbers: Floats, side: str, ranked: list[str]) -> Floats:
    """A row for each chooser, in which higher is better."""
    if np.isinf(numbers).any():
        raise InputError(f"one of the {side}' scores is infinite")
    if side in ranked:
        numbers = np.where(unranked(numbers, side), np.nan, -numbers)
    if np.isnan(numbers).all():
        raise InputError(f"all of the {side}' scores are blank or refused")
    return numbers
