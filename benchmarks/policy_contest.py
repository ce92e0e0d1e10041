"""Print the table of docs/default-policy.md: the worst agent's regret against centralized-ucb's.

Nearly all of the time goes to centralized-ucb, which cannot hold: minutes for each market.
"""

import argparse
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from bandit_market import Market, generate, run
from market_server.markets.recipe import CLASSES

BASELINE = "centralized-ucb"
CONTENDERS = ("thompson-da", "thompson-backoff")
SIZES = ((5, 6), (11, 15))
FIRST_SEED = 2000  # thompson-backoff was tuned on seeds 0 to 11


def worst_regret(market: Market, policy: str, rounds: int, trials: int, seed: int) -> float:
    """The largest of the agents' regrets, each a mean over the trials."""
    result = run(market, policy, rounds=rounds, trials=trials, seed=seed, in_process=True)
    return max(regret.mean for regret in result.regret.values())


def table(markets: int, rounds: int, trials: int) -> Iterator[Sequence[str]]:
    """The heading, then a row for each size and class: median regrets, and markets won."""
    policies = (BASELINE, *CONTENDERS)
    heading = ("size", "class", *policies, *(f"{policy} wins" for policy in CONTENDERS))
    yield heading
    yield ["---"] * len(heading)
    for (agents, arms), market_class in product(SIZES, CLASSES):
        regrets = np.empty((markets, len(policies)))
        for row, seed in enumerate(range(FIRST_SEED, FIRST_SEED + markets)):
            market = generate(market_class, agents, arms, seed=seed)
            regrets[row] = [worst_regret(market, name, rounds, trials, seed) for name in policies]
        medians = (f"{median:,.0f}" for median in np.median(regrets, axis=0))
        wins = (f"{won} of {markets}" for won in (regrets[:, 1:] < regrets[:, :1]).sum(axis=0))
        yield (f"{agents}×{arms}", market_class, *medians, *wins)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, default=5, help="of each size and class")
    parser.add_argument("--rounds", type=int, default=100_000)
    parser.add_argument("--trials", type=int, default=10)
    options = parser.parse_args()
    if min(options.markets, options.rounds, options.trials) < 1:
        parser.error("markets, rounds and trials must each be at least 1")
    for cells in table(options.markets, options.rounds, options.trials):
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
