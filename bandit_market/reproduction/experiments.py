"""Which policies Basu et al. (2021) play on which markets."""

from dataclasses import dataclass

from bandit_market.studies.cells import Cell, Scenario, specs_by_key
from market_server.markets.generators import generate
from market_server.play.settings import Settings
from protocol.errors import InputError

CLASSES = ("general", "spc", "alpha")
# The baselines' own γ, and the one that Basu et al. give ucb-d4.
GAMMAS = (0.75, 2.0)
MAX_MARKETS = 200


@dataclass(frozen=True)
class Scale:
    """How much `reproduce` plays. The defaults are the full reproduction.

    Args:
        rounds: The rounds of each trial.
        trials: The trials on each market.
        markets: How many 5×6 markets of each class.
        large_markets: How many 11×15 markets of each class.
        lambdas: The values of λ at which ca-ucb plays the 5×6 markets.
        seed: The markets and the rewards follow from it.

    Raises:
        InputError: There are no markets, over 200 of one size, no λ, or fewer than 2 rounds.
    """

    rounds: int = 100_000
    trials: int = 50
    markets: int = 10
    large_markets: int = 5
    lambdas: tuple[float, ...] = (0.05, 0.1, 0.2, 0.4, 0.6, 0.8)
    seed: int = 0

    def __post_init__(self) -> None:
        counts = self.markets, self.large_markets
        if min(counts) < 0 or not 0 < max(counts) <= MAX_MARKETS:
            raise InputError(f"give 0 to {MAX_MARKETS} markets of each size, and not 0 of both")
        if not self.lambdas:
            raise InputError("ca-ucb needs at least one lambda")
        if self.rounds < 2:
            raise InputError("a reproduction needs at least 2 rounds, to see regret grow")


FULL = Scale()
QUICK = Scale(rounds=3_000, trials=20, markets=3, large_markets=1, lambdas=(0.2,))


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """The markets of one class and size."""

    market_class: str
    size: str  # "small" or "large"
    scale: Scale

    @property
    def large(self) -> bool:
        return self.size == "large"

    @property
    def shape(self) -> tuple[int, int]:
        return (11, 15) if self.large else (5, 6)

    @property
    def name(self) -> str:
        return "{}-{}x{}".format(self.market_class, *self.shape)

    @property
    def markets(self) -> dict[str, int]:
        """Each market's name, and the seed that generates it."""
        count = self.scale.large_markets if self.large else self.scale.markets
        seeds = range(self.scale.seed + 1, self.scale.seed + 1 + count)
        return {f"{self.name}-{seed}": seed for seed in seeds}

    def roles(self, gamma: float) -> dict[str, list[str]]:
        """Each algorithm's settings, with the baselines at this γ. Only ca-ucb has several."""
        roles = {"ucb-d4": ["ucb-d4:c0=1.2,c1=3" if self.large else "ucb-d4"]}
        if self.market_class == "general":
            roles["phased-etc"] = ["phased-etc:c0=1.5" if self.large else "phased-etc"]
        if self.market_class == "spc" and not self.large:
            roles["ucb-d3"] = ["ucb-d3"]
        lambdas = (0.2,) if self.large else self.scale.lambdas
        roles["ca-ucb"] = [f"ca-ucb:gamma={gamma:g},lambda={value:g}" for value in lambdas]
        roles["centralized-ucb"] = [f"centralized-ucb:gamma={gamma:g}"]
        return roles

    def cells(self) -> list[Cell]:
        by_role = zip(*(self.roles(gamma).values() for gamma in GAMMAS), strict=True)
        policies = dict.fromkeys(p for role in by_role for settings in role for p in settings)
        specs, scale = specs_by_key(list(policies)), self.scale
        settings = Settings.of({"rounds": scale.rounds, "trials": scale.trials, "seed": scale.seed})
        cells = []
        for name, seed in self.markets.items():
            scenario = Scenario.of(generate(self.market_class, *self.shape, seed=seed), settings)
            cells += [Cell.of(name, scenario, key, spec) for key, spec in specs.items()]
        return cells


def experiments(scale: Scale) -> list[Experiment]:
    every = (
        Experiment(market_class=name, size=size, scale=scale)
        for size in ("small", "large")
        for name in CLASSES
    )
    return [experiment for experiment in every if experiment.markets]
