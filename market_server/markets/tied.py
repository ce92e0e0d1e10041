"""The best and the worst that an agent gets in any stable matching, where there may be ties.

A pair blocks a matching only if both gain strictly (weak stability). With ties, the stable
matchings have no best and no worst one, and it is NP-hard to say whether one of them gives an agent
a certain arm (Manlove, Irving, Iwama, Miyazaki and Morita 2002). So we search.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from market_server.markets.market import Market
from market_server.markets.stable import agent_optimal, arm_optimal

Matching = NDArray[np.intp]  # (agents,): each agent's arm, or -1
Mask = NDArray[np.bool]

ALWAYS_EXACT = 12  # with at most this many agents and arms, the search runs to its end
MAX_SIDE = 50  # with more agents or arms than this, it does not start
MAX_STEPS = 20_000  # between the two, it stops after this many steps


@dataclass(frozen=True, kw_only=True)
class StableBounds:
    """Each agent's highest and lowest mean in any stable matching. Having no arm counts as 0.

    Attributes:
        highest: (agents,), or None if the market is too large.
        lowest: (agents,), or None likewise.
        optimal: A stable matching in which every agent does as well as in any other, or None.
        several_optimal: Whether another stable matching is as good for every agent.
        reason: Why `optimal` is None, as a clause that can be shown. None if it is not.
    """

    highest: NDArray[np.float64] | None = None
    lowest: NDArray[np.float64] | None = None
    optimal: Matching | None = None
    several_optimal: bool = False
    reason: str | None = None


_known: WeakKeyDictionary[Market, StableBounds] = WeakKeyDictionary()


def stable_bounds(market: Market) -> StableBounds:
    """The exact bounds of any market, with or without ties. They are found once for each."""
    if market not in _known:
        _known[market] = _with_ties(market) if market.has_ties else _without_ties(market)
    return _known[market]


def _without_ties(market: Market) -> StableBounds:
    means, everyone = _with_no_arm(market.means, 0), np.arange(len(market.agents))
    best, worst = agent_optimal(market), arm_optimal(market)
    return StableBounds(highest=means[everyone, best], lowest=means[everyone, worst], optimal=best)


def _with_ties(market: Market) -> StableBounds:
    side = max(market.means.shape)
    if side > MAX_SIDE:
        return StableBounds(
            reason=f"with ties, stable matchings are searched only up to {MAX_SIDE} agents and "
            f"{MAX_SIDE} arms"
        )
    try:
        return _bounds(market, _Search(market, None if side <= ALWAYS_EXACT else MAX_STEPS))
    except _TooLong:
        return StableBounds(
            reason=f"with ties, the search of the stable matchings stops after {MAX_STEPS:,} steps "
            f"in a market larger than {ALWAYS_EXACT}×{ALWAYS_EXACT}, and this one needs more"
        )


def _bounds(market: Market, search: "_Search") -> StableBounds:
    """For each agent, ask for a stable matching outside its range so far, until there is none."""
    means, places = _with_no_arm(market.means, 0), search.places
    everyone = np.arange(len(means))
    seen = np.zeros(means.shape, np.bool)  # the pairs of the stable matchings found so far
    seen[everyone, agent_optimal(market)] = True
    for agent in everyone:
        while True:
            own = means[agent, seen[agent]]
            allowed = search.acceptable.copy()
            allowed[agent] &= (
                (means[agent] > own.max())
                | (means[agent] < own.min())
                | (places[agent] < places[agent, seen[agent]].min())
            )
            if (matching := search.find(allowed)) is None:
                break
            seen[everyone, matching] = True

    highest = means.max(axis=1, where=seen, initial=-np.inf)
    lowest = means.min(axis=1, where=seen, initial=np.inf)
    best = places == np.where(seen, places, places.max()).min(axis=1, keepdims=True)
    if (optimal := search.find(best)) is None:
        reason = "with these ties, no stable matching is the best for every agent"
        return StableBounds(highest=highest, lowest=lowest, reason=reason)
    several = any(search.find(_without(best, *pair)) is not None for pair in enumerate(optimal))
    return StableBounds(highest=highest, lowest=lowest, optimal=optimal, several_optimal=several)


def _with_no_arm(table: NDArray[np.generic], value: float) -> NDArray[np.float64]:
    """(agents, arms + 1): the last column, which -1 picks, is for having no arm."""
    return np.pad(table.astype(float), ((0, 0), (0, 1)), constant_values=value)


def _without(allowed: Mask, agent: int, arm: int) -> Mask:
    fewer = allowed.copy()
    fewer[agent, arm] = False
    return fewer


class _TooLong(Exception):
    """The search has used up its steps."""


class _Search:
    """Branch and prune. Having no arm is one more arm, the last, which has a seat for everyone.

    A branch is `allowed`, (agents, arms + 1), the pairs that its matchings may use, and `full`,
    (arms + 1,), the arms that they must fill. Ties need no branches, since any matching that fits
    is found by augmenting paths. Only a pair that blocks that matching splits the branch.
    """

    def __init__(self, market: Market, steps: int | None) -> None:
        agents, arms = market.means.shape
        self.acceptable = _with_no_arm(~market.refused, True) > 0
        self.places = _with_no_arm(np.where(market.refused, arms + 1, market.agent_ranks), arms)
        self._ranks = _with_no_arm(np.where(market.refused, np.inf, market.arm_ranks.T), np.inf)
        self._seats = np.append(np.minimum(market.capacities, agents), agents)
        self._steps_left = np.inf if steps is None else steps
        self._failures = np.ones(agents)  # how often each agent was split on in vain

    def find(self, allowed: Mask) -> Matching | None:
        """A stable matching that uses only these pairs, if there is one."""
        agents, columns = allowed.shape
        branches = [(allowed.copy(), np.zeros(columns, np.bool), np.full(agents, columns - 1), 0)]
        while branches:
            allowed, full, matching, cause = branches.pop()
            if not self._prune(allowed, full, matching):
                self._failures[cause] += 1
                continue
            blocking = self._blocking(matching)
            if not blocking.any():
                return np.where(matching == columns - 1, -1, matching)
            # Either the agent gets an arm as good as the blocking one, or it gets a worse one.
            urgency = self._failures / allowed.sum(axis=1)
            agent = int(np.where(blocking.any(axis=1), urgency, 0).argmax())
            as_good = self.places[agent] <= self.places[agent, blocking[agent]].min()
            for half in ~as_good, as_good:
                fewer = allowed.copy()
                fewer[agent] &= half
                branches.append((fewer, full.copy(), matching.copy(), agent))
        return None

    def _blocking(self, matching: Matching) -> Mask:
        held = matching[:, None] == np.arange(len(self._seats))
        least_liked = np.where(held, self._ranks, -1).max(axis=0)
        to_beat = np.where(held.sum(axis=0) < self._seats, np.inf, least_liked)
        blocking: Mask = (self.places < self.places[held][:, None]) & (self._ranks < to_beat)
        return blocking

    def _prune(self, allowed: Mask, full: Mask, matching: Matching) -> bool:
        """Narrow the branch in place, and fit the matching to it. False if the branch is empty."""
        while True:
            self._steps_left -= 1
            if self._steps_left < 0:
                raise _TooLong
            before = allowed.sum()
            self._drop_unstable(allowed, full)
            if not allowed.any(axis=1).all():
                return False
            if allowed.sum() < before:
                continue
            if not self._fit(allowed, full, matching):
                return False
            self._drop_unusable(allowed, full, matching)
            if allowed.sum() == before:
                return True

    def _drop_unstable(self, allowed: Mask, full: Mask) -> None:
        """The two rules of deferred acceptance, in the form that holds with ties."""
        places, ranks, seats = self.places, self._ranks, self._seats
        # An arm that an agent is sure to envy must be full of agents that it likes as much.
        envied = places < np.where(allowed, places, np.inf).min(axis=1, keepdims=True)
        envied[:, -1] = False
        full |= envied.any(axis=0)
        allowed &= ranks <= np.where(envied, ranks, np.inf).min(axis=0)
        # If too few such rivals are left to fill an arm, the agent must get one that is as good.
        rivals = np.full((len(ranks) + 1, len(seats)), np.inf)
        rivals[:-1] = np.sort(np.where(allowed, ranks, np.inf), axis=0)
        columns = np.arange(len(seats))
        welcome = ranks < np.where(allowed, rivals[seats, columns], rivals[seats - 1, columns])
        allowed &= places <= np.where(welcome, places, np.inf).min(axis=1, keepdims=True)

    def _fit(self, allowed: Mask, full: Mask, matching: Matching) -> bool:
        """Move agents until each has an allowed arm, and each arm has a number that it may have."""
        astray = ~allowed[np.arange(len(matching)), matching]
        matching[astray] = allowed[astray].argmax(axis=1)
        while True:
            held = np.bincount(matching, minlength=len(full))
            if (held > self._seats).any():
                sources, targets = held > self._seats, held < self._seats
            elif (full & (held < self._seats)).any():
                sources, targets = ~full, full & (held < self._seats)
            else:
                return True
            if not _shift(allowed, matching, sources, targets):
                return False

    def _drop_unusable(self, allowed: Mask, full: Mask, matching: Matching) -> None:
        """Keep a pair only if some cycle of moves brings it into the matching (Régin 1996)."""
        held = matching[:, None] == np.arange(len(full))
        reach = held.T @ allowed  # (arms + 1, arms + 1): an agent can move from one to the other
        # Moves may also end at a free seat, if they start at an arm that need not be full.
        reach |= np.outer(held.sum(axis=0) < self._seats, ~full)
        for _ in range(len(full).bit_length()):
            reach |= reach @ reach
        allowed &= reach.T[matching]


def _shift(allowed: Mask, matching: Matching, sources: Mask, targets: Mask) -> bool:
    """Move agents along a shortest chain, so that a source loses one and a target gains one."""
    reached, movers = sources.copy(), np.full(len(sources), -1)
    while not (reached & targets).any():
        moves = allowed & reached[matching][:, None] & ~reached
        new = moves.any(axis=0)
        if not new.any():
            return False
        movers[new] = moves.argmax(axis=0)[new]
        reached |= new
    arm = (reached & targets).argmax()
    while (agent := movers[arm]) >= 0:
        matching[agent], arm = arm, matching[agent]
    return True
