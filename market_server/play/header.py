"""What a run is: its markets, its settings and its players. It heads the journal."""

import io
from base64 import b64decode, b64encode
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_server.files import market_from_dict, market_to_dict
from market_server.markets.generators import market_of
from market_server.markets.market import Market
from market_server.markets.recipe import Recipe
from market_server.markets.rewards import Rewards
from market_server.play.settings import MAX_AGENT_TRIALS, MAX_COUNTS, Settings
from protocol.errors import InputError
from protocol.limits import MAX_FRAME

MAX_FRESH_MEANS = 20_000_000


@dataclass(frozen=True)
class Header:
    market: Market  # with fresh markets, the first trial's
    settings: Settings
    launched: tuple[str, ...] | None = None  # each seat's policy, if our launcher started it
    holds: bool = True  # whether the launcher let them hold
    labels: tuple[str | None, ...] = ()  # each seat's, where the user gave one
    functions: Mapping[str, bytes] = field(default_factory=dict)  # pickled, by their policy's text
    markets: tuple[Market, ...] = ()  # each trial's, unless all have `market`
    runs: int = (
        1  # a pack plays several runs of one seed as one, and their trials follow each other
    )

    def __post_init__(self) -> None:
        settings, (agents, arms) = self.settings, self.market.means.shape
        check_scale(self.market, settings)
        if settings.fresh_markets and not self.markets:
            assert self.market.recipe
            markets = tuple(market_of(self.market.recipe, t) for t in range(settings.trials))
            vars(self).update(market=markets[0], markets=markets)
        if self.markets and settings.feedback == "public":  # `start` holds every lane's ranks
            lanes = min(settings.lanes, max(1, MAX_FRAME // (4 * arms * (agents + 2))))
            vars(self).update(settings=replace(settings, lanes=lanes))

    @property
    def trials_of_a_run(self) -> int:
        return self.settings.trials // self.runs

    def market_of(self, trial: int) -> Market:
        return self.markets[trial] if self.markets else self.market

    def trial_ids(self, batch: int) -> list[int]:
        """Each lane's trial within its own run, from which its seeds follow."""
        return [trial % self.trials_of_a_run for trial in self.settings.trials_of(batch)]

    def as_dict(self) -> dict[str, Any]:
        arrays = io.BytesIO()
        np.savez(arrays, allow_pickle=False, **markets_as_arrays(self.markets))
        return {
            "market": market_to_dict(self.market),
            "recipe": self.market.recipe and asdict(self.market.recipe),
            "settings": asdict(self.settings),
            "launched": self.launched,
            "holds": self.holds,
            "labels": self.labels,
            "functions": {spec: b64encode(code).decode() for spec, code in self.functions.items()},
            "markets": b64encode(arrays.getvalue()).decode() if self.markets else None,
        }

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Header":
        """Format 1 has only the market, the settings, `launched` and `holds`."""
        market, stored = saved_market(content), content.get("markets")
        return cls(
            market,
            Settings(**content["settings"]),
            content["launched"] and tuple(content["launched"]),
            content["holds"],
            tuple(content.get("labels", ())),
            {spec: b64decode(code) for spec, code in content.get("functions", {}).items()},
            markets_from_arrays(market, np.load(io.BytesIO(b64decode(stored)))) if stored else (),
        )


def check_scale(market: Market, settings: Settings) -> None:
    """Refuse a run that is too large, or that wants fresh markets which cannot be drawn."""
    agents, arms = market.means.shape
    if agents * settings.trials > MAX_AGENT_TRIALS:
        raise InputError(f"agents × trials is at most {MAX_AGENT_TRIALS:,}")
    if agents * arms * settings.trials > MAX_COUNTS:
        raise InputError(f"agents × arms × trials is at most {MAX_COUNTS:,}")
    if settings.fresh_markets and agents * arms * settings.trials > MAX_FRESH_MEANS:
        raise InputError(
            f"with fresh markets, agents × arms × trials is at most {MAX_FRESH_MEANS:,}"
        )
    if settings.fresh_markets and market.recipe is None:
        raise InputError(
            "fresh markets are drawn like a generated one, and this market is from a file or was"
            " made by hand: generate it here, or leave out --fresh-markets"
        )


def saved_market(content: Mapping[str, Any]) -> Market:
    """The `market` of a journal or a summary, with its `recipe` if it has one."""
    recipe = content.get("recipe")
    recipe = recipe and Recipe(**recipe | {"rewards": Rewards(**recipe["rewards"])})
    return market_from_dict(content["market"]).made_by(recipe)


def markets_as_arrays(markets: Sequence[Market]) -> dict[str, NDArray[Any]]:
    """Fresh markets are stored, since NumPy may draw others from the same seed one day."""
    if not markets:
        return {}
    ranks = np.array([market.arm_ranks for market in markets], np.int16)
    return {"means": np.array([market.means for market in markets]), "arm_ranks": ranks}


def markets_from_arrays(first: Market, arrays: Mapping[str, Any]) -> tuple[Market, ...]:
    stored = zip(arrays["means"], arrays["arm_ranks"], strict=True)
    return tuple(replace(first, means=m, arm_ranks=r).made_by(first.recipe) for m, r in stored)
