"""Random markets of exactly one class.

The paper draws markets until one has the gap and the class that it wants, which cannot reach its
own 11×15 size. Here both hold by construction; a draw is repeated only if its class is narrower
than the one asked for.
"""

import numpy as np
from numpy.typing import NDArray

from market_server.markets.chance import stream
from market_server.markets.classes import CLASSES, classify
from market_server.markets.gaps import choose_gap
from market_server.markets.market import Market, Rewards, check_size
from market_server.markets.names import default_agents, default_arms, quote
from protocol.errors import InputError

Scores = NDArray[np.float64]  # a row per chooser; higher is better, and only the order counts

# With fewer matched pairs than this, every market is in a narrower class.
_FEWEST_PAIRS = {"serial-dictatorship": 1, "spc": 2, "alpha": 3, "general": 2}


def generate(
    market_class: str,
    agents: int = 5,
    arms: int | None = None,
    *,
    seed: int = 0,
    min_gap: float | None = None,
    rewards: Rewards | None = None,
) -> Market:
    """A random market whose narrowest class is `market_class`.

    There is one arm more than there are agents unless `arms` is given. Each agent's means are
    uniform on [0, 1], given that they are `min_gap` apart: by default 0.05, or less past 21 arms.
    """
    if market_class not in CLASSES:
        raise InputError(f"the class {quote(market_class)} is not one of {', '.join(CLASSES)}")
    arms = agents + 1 if arms is None else arms
    check_size(agents, arms)
    fewest = _FEWEST_PAIRS[market_class]
    if min(agents, arms) < fewest:
        raise InputError(
            f"no {agents}×{arms} market has the class {market_class}: with fewer than {fewest} "
            "agents or arms, every market is in a narrower class"
        )
    rng = stream(seed, "generate")
    ladders = _ladders(rng, agents, arms, choose_gap(arms, min_gap))
    while True:
        agent_scores, arm_scores = _scores(rng, market_class, agents, arms)
        # Shuffle both sides, so that no name gives the matching away.
        rows, columns = rng.permutation(agents), rng.permutation(arms)
        places = agent_scores[np.ix_(rows, columns)].argsort().argsort()
        market = Market(
            default_agents(agents),
            default_arms(arms),
            np.take_along_axis(ladders, places, axis=1),
            (-arm_scores[np.ix_(columns, rows)]).argsort().argsort(),
            rewards or Rewards(),
        )
        if classify(market) == market_class:
            return market


def _ladders(rng: np.random.Generator, agents: int, arms: int, gap: float) -> NDArray[np.float64]:
    """(agents, arms): rising rows, distributed as sorted uniforms that happen to be `gap` apart."""
    slack = max(0.0, 1 - (arms - 1) * gap)
    return np.sort(rng.uniform(0, slack, (agents, arms))) + gap * np.arange(arms)


def _scores(
    rng: np.random.Generator, market_class: str, agents: int, arms: int
) -> tuple[Scores, Scores]:
    """Both sides' scores, (agents, arms) and (arms, agents), in this class or a narrower one."""
    agent_scores, arm_scores = rng.random((agents, arms)), rng.random((arms, agents))
    if market_class == "serial-dictatorship":
        arm_scores[:] = arm_scores[0]
    elif market_class != "general":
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
