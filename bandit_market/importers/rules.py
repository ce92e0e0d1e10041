"""How every importer makes a market of both sides' numbers, and its account of what that took."""

import logging
from dataclasses import dataclass
from itertools import compress, pairwise
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from market_server.files.values import located, number, whole
from market_server.markets.generators import choose_gap
from market_server.markets.market import NOISE, Market
from market_server.markets.names import counted, default_agents, default_arms, one_of, some_of
from market_server.markets.recipe import check_size, stream
from market_server.markets.rewards import Rewards
from protocol.errors import InputError
from protocol.limits import MAX_AGENTS

log = logging.getLogger(__name__)

Floats = NDArray[np.float64]
Names = tuple[str, ...] | None  # None where a table or an array does not name that side
Ranks = Literal["agents", "arms", "both", "none"]
Ties = Literal["seed", "order", "keep"]
Unlisted = Literal["last", "refused"]

SIDES = ("agents", "arms")
_MAX_SAMPLED = 1_000_000  # agents from which a sample can be taken
_ROUNDING = 1e-14  # scores that differ by less than this share of their size are equal
_TIES = {"seed": "broken by the seed", "order": "broken by the order of listing", "keep": "kept"}


@dataclass(frozen=True)
class Grid:
    scores: Floats  # (agents, arms); NaN where blank
    agents: Names = None
    arms: Names = None
    seats: Floats | None = None  # (arms,), from a row of capacities

    @property
    def agent_names(self) -> tuple[str, ...]:
        return self.agents or default_agents(self.scores.shape[0])

    @property
    def arm_names(self) -> tuple[str, ...]:
        return self.arms or default_arms(self.scores.shape[1])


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
        lines = []
        if self.ranks not in ("agents", "both") and self.scale != (0, 1):
            lines.append("Scores from {:g} to {:g} became means from 0 to 1.".format(*self.scale))
        if self.refused:
            lines.append(f"Pairs refused: {self.refused:,}.")
        if ties := _by_side(self.agent_ties, self.arm_ties):
            lines.append(f"Ties {_TIES[self.ties]}: {ties}.")
        if blanks := _by_side(self.agent_blanks, self.arm_blanks):
            lines.append(
                f"Blanks ranked last: {blanks}. With --unlisted refused they are refusals."
            )
        if self.means_moved:
            lines.append(f"Means moved to lie {self.gap:.3g} apart: {self.means_moved:,}.")
        return "\n".join(lines)


def _by_side(*counts: int) -> str:
    sides = zip(counts, SIDES, strict=True)
    return ", ".join(f"{count:,} on the {side}' side" for count, side in sides if count)


@dataclass(frozen=True)
class Imported:
    """What an importer returns. It can be given wherever a market can.

    Attributes:
        market: The market.
        changes: The scale of the scores, and the counts of ties, blanks, refusals and moved means.
    """

    market: Market
    changes: Changes


@dataclass(frozen=True, kw_only=True)
class Rules:
    """`import_scores` says what each means."""

    ranks: Ranks | None
    ties: Ties
    refuse_at: float | None = None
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


def check_count(count: int, sampled: bool, side: str = "agent") -> None:
    """Stop reading a file as soon as it has too many."""
    if sampled and count > _MAX_SAMPLED:
        raise InputError(f"a sample can be taken from at most {_MAX_SAMPLED:,} agents")
    if not sampled and count > MAX_AGENTS:
        cure = "; --agents N takes a sample" if side == "agent" else ""
        raise InputError(f"a market has 1 to {MAX_AGENTS:,} {side}s{cure}", options=["agents"])


def sample(side: str, total: int, size: int | None, seed: int) -> NDArray[np.intp]:
    """Positions in the file's order. A larger sample holds every smaller one of the same seed."""
    if size is not None and not 1 <= (size := whole(size)) <= total:
        raise InputError(f"cannot take {size} {side} from the {total:,} in the files")
    return np.sort(stream(seed, f"sample of {side}").permutation(total)[:size])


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
        raise InputError(
            "every pair is refused; see --refuse-at and --unlisted",
            options=["refuse_at", "unlisted"],
        )

    low, high = _rank_scale_of(given) if "agents" in ranked else _scale_of(given)
    targets = np.nan_to_num((given / 2 - low / 2) / (high / 2 - low / 2))  # halves cannot overflow
    agent_levels, agent_ties = _levels(np.where(refused, np.nan, given), "agent", rules)
    arm_levels, arm_ties = _levels(np.where(refused, np.nan, received).T, "arm", rules)
    most = max(len(set(row[kept])) for row, kept in zip(agent_levels, ~refused, strict=True))
    gap = choose_gap(most, rules.min_gap)
    means = targets.copy()  # (agents, arms)
    for row, levels, accepted in zip(means, agent_levels, ~refused, strict=True):
        _, first, level, sizes = np.unique_all(levels[accepted])
        row[accepted] = _spread(row[accepted][first], sizes, gap)[level]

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
    size = f"{counted(len(agents), 'agent')} and {counted(len(arms), 'arm')}"
    first_list = _in_order(np.where(refused, np.nan, given)[0], arms)
    log.warning("%s", f"Read {size}. The first is {agents[0]}: {first_list}\n{changes}".strip())
    return Imported(market, changes)


def _in_order(scores: Floats, arms: tuple[str, ...]) -> str:
    """One agent's arms as the file gives them: `Kiln > Loom = Press`."""
    order = np.argsort(-scores, kind="stable")[: np.count_nonzero(~np.isnan(scores))]
    text = arms[order[0]] if len(order) else "no choice"
    for better, worse in pairwise(order[:8]):
        text += f" {'=' if scores[better] == scores[worse] else '>'} {arms[worse]}"
    return f"{text} …" if len(order) > 8 else text


def _levels(scores: Floats, side: str, rules: Rules) -> tuple[NDArray[np.intp], int]:
    """As `_levels_of`, with the ties broken unless they are kept."""
    levels, ties = _levels_of(scores)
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
        numbers = np.where(_unranked(numbers, side), np.nan, -numbers)
    if np.isnan(numbers).all():
        raise InputError(f"all of the {side}' scores are blank or refused")
    return numbers


def sides_of(ranks: str | None) -> list[str]:
    """The sides whose numbers are ranks."""
    choice = one_of(get_args(Ranks), "none" if ranks is None else ranks, "ranks")
    return [side for side in SIDES if choice in (side, "both")]


def option_for(sides: list[str]) -> Ranks:
    return "both" if len(sides) == 2 else one_of(get_args(Ranks), [*sides, "none"][0], "ranks")


def warn_of_rankings(given: Floats, received: Floats, taken: list[str]) -> None:
    """Say if numbers that are taken as scores look like ranks. Both arrays are (agents, arms)."""
    rankings = {"agents": given, "arms": received.T}
    if found := [side for side in SIDES if side not in taken and _look_ranked(rankings[side])]:
        log.warning(
            "Every row of the %s scores, or nearly, looks like a ranking: 1, 2, 3, …. They were "
            "taken as scores, where higher is better. If 1 is best, give --ranks %s.",
            " and ".join(f"{side}'" for side in found),
            option_for(taken + found),
        )


def _unranked(ranks: Floats, side: str) -> NDArray[np.bool]:
    """Where a chooser's row has 0 or less for "no rank", unless all rows count from 0."""
    low, used = ranks <= 0, ~np.isnan(ranks).all(axis=1)
    if not low.any():
        return low
    if (low.sum(axis=1) == used).all() and np.nanmin(ranks) == 0:
        log.warning("Took the %s' rank 0 as the best. If it means no rank, leave it blank.", side)
        return np.zeros_like(low)
    log.warning("Took the %s' ranks of 0 or less as blanks: %d.", side, low.sum())
    return low


def _look_ranked(scores: Floats) -> bool:
    """Whether three in four of the rows run 1, 2, 3, …, or with ties 1, 2, 2, 4."""
    rising = np.sort(np.where(scores > 0, scores, np.nan))
    rising = rising[(~np.isnan(rising)).sum(axis=1) > 1]
    if not len(rising):
        return False
    in_place = rising == np.arange(1, rising.shape[1] + 1)
    tied = np.diff(rising, prepend=np.nan) == 0
    ranked = (in_place | tied | np.isnan(rising)).all(axis=1) & (in_place.sum(axis=1) > 1)
    return bool(ranked.mean() >= 0.75)


def _levels_of(scores: Floats) -> tuple[NDArray[np.intp], int]:
    """Each score's level in its row, rising from 0 with blanks lowest, and the number of ties."""
    order = np.nan_to_num(scores, nan=-np.inf).argsort(kind="stable")
    rising = np.take_along_axis(scores, order, axis=1)
    below, above = rising[:, :-1], rising[:, 1:]
    tied = np.isclose(below / 2, above / 2, rtol=_ROUNDING, atol=0)
    levels = np.pad(~tied & ~np.isnan(above), ((0, 0), (1, 0))).cumsum(axis=1)
    return np.take_along_axis(levels, order.argsort(), axis=1), int(tied.sum())


def _scale_of(scores: Floats) -> tuple[float, float]:
    """The scores that are to be the means 0 and 1. Scores in [0, 1] are means already."""
    low, high = float(np.nanmin(scores)), float(np.nanmax(scores))
    if low >= -NOISE and high <= 1 + NOISE:
        return 0.0, 1.0
    return (low, high) if low < high else (min(low, 0.0), max(high, 0.0))


def _rank_scale_of(negated: Floats) -> tuple[float, float]:
    """The same for ranks, whose best is to be the mean 0.9 and whose worst 0.1."""
    low, high = float(np.nanmin(negated)), float(np.nanmax(negated))
    low = low if low < high else high - 1
    return low - (high - low) / 8, high + (high - low) / 8


def _spread(rising: Floats, weights: NDArray[np.intp], gap: float) -> Floats:
    """The values in [0, 1], at least `gap` apart, that are nearest in weighted least squares.

    Less 0, gap, 2·gap, …, they need only not fall. That is isotonic regression: pool each value
    with those before it for as long as their average is higher.
    """
    # A hair more than the gap, so that rounding cannot leave a difference just short of it.
    steps = np.arange(len(rising)) * (gap + 1e-15)
    pools: list[tuple[float, int, int]] = []  # each one's sum, weight and length
    for value, weight in zip((rising - steps).tolist(), weights.tolist(), strict=True):
        total, length = value * weight, 1
        while pools and pools[-1][0] * weight > total * pools[-1][1]:
            before = pools.pop()
            total, weight, length = total + before[0], weight + before[1], length + before[2]
        pools.append((total, weight, length))
    pooled = np.array([total / weight for total, weight, length in pools for _ in range(length)])
    means: Floats = np.minimum(pooled.clip(0, max(0, 1 - steps.max(initial=0))) + steps, 1)
    return means
