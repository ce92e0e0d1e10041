"""What a run is: its markets, its settings and its players. It heads the journal."""

import io
from base64 import b64decode, b64encode
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_server.files import market_from_dict, market_to_dict
from market_server.markets.generators import fresh_markets
from market_server.markets.market import Market
from market_server.markets.recipe import Recipe
from market_server.markets.rewards import Rewards
from market_server.options import Default
from market_server.play.settings import MAX_AGENT_TRIALS, MAX_COUNTS, Settings
from protocol.errors import InputError
from protocol.limits import MAX_FRAME
from protocol.messages import LEVELS
from protocol.usercode.code import UserCode, pin_function

MAX_FRESH_MEANS = 20_000_000
FIRST_PLAYED = Default(1)  # as a trial's number: 1, or else the trial that was played alone
_VARYING = ("capacities", "refused", "arm_means")  # only among the markets of a user's function


@dataclass(frozen=True)
class Header:
    """`Header.of` makes one from what the user gave."""

    market: Market  # with fresh markets, the first trial's; its rewards are those of all
    settings: Settings
    launched: tuple[str, ...] | None = None  # each slot's policy, if our launcher started it
    holds: bool = True  # whether the launcher let them hold
    labels: tuple[str | None, ...] = ()  # each slot's, where the user gave one
    functions: Mapping[str, bytes] = field(default_factory=dict)  # pinned policies, by address
    markets: tuple[Market, ...] = ()  # each trial's, unless all have `market`
    runs: int = 1  # a pack plays several runs of one seed as one: their trials follow each other
    first_trial: int = 0  # above 0 where only some trials of a run are played

    @classmethod
    def of(cls, market: Market, settings: Settings) -> "Header":
        """Check the run's size, pin the user's functions and draw any fresh markets."""
        check_scale(market.means.shape, settings)
        market, settings = with_functions(market, settings, pin_function)
        return cls.drawn(market, settings)

    @classmethod
    def drawn(cls, market: Market, settings: Settings) -> "Header":
        """As `of`, for functions that are already pinned."""
        first = settings.only_trial - 1 if settings.only_trial else 0
        if not settings.fresh_markets:
            return cls(market, settings, first_trial=first)
        markets = fresh_markets(fresh_recipe(market), range(first, first + settings.trials))
        check_scale(markets[0].means.shape, settings)
        leading = markets[0]
        if leading.rewards.function:
            pinned = market.rewards
            if leading.recipe and leading.recipe.rewards is None:  # the market function chose them
                pinned = Rewards(pin_function(leading.rewards.function))
            leading = _with_rewards(leading, pinned)
        return cls(leading, settings, markets=markets, first_trial=first).within_frames()

    def within_frames(self) -> "Header":
        """With so few lanes that `start` can hold each one's ranks, where agents are told them."""
        if not self.markets or "arm_ranks" not in LEVELS[self.settings.feedback].told:
            return self
        agents, arms = self.market.means.shape
        lanes = min(self.settings.lanes, max(1, MAX_FRAME // (4 * arms * (agents + 2))))
        return replace(self, settings=replace(self.settings, lanes=lanes))

    def part(self, trials: range) -> "Header":
        """Some trials of one of its runs, each with the market and the seeds that it has here."""
        markets = self.markets[trials.start : trials.stop]
        market = _with_rewards(markets[0], self.market.rewards) if markets else self.market
        lanes = min(self.settings.lanes, len(trials))
        return replace(
            self,
            market=market,
            settings=replace(self.settings, trials=len(trials), lanes=lanes),
            markets=markets if self.settings.fresh_markets else (),
            runs=1,
            first_trial=self.trial_id(trials.start),
        )

    @property
    def slots(self) -> int:
        """One for each agent, or one for a platform."""
        return LEVELS[self.settings.feedback].slots(len(self.market.agents))

    @property
    def trials_of_a_run(self) -> int:
        return self.settings.trials // self.runs

    @property
    def model(self) -> dict[str, str]:
        """The text of each function that the user gave in place of a name."""
        named = {
            "market": self.market.recipe and self.market.recipe.function,
            "rewards": self.market.rewards.function,
            "arm_policy": self.settings.arm_policy,
        }
        return {key: str(code) for key, code in named.items() if isinstance(code, UserCode)}

    @property
    def model_functions(self) -> list[UserCode]:
        """The user's functions that the server calls during play."""
        rewards = self.market.rewards.function
        return [rewards, *self.settings.functions] if rewards else self.settings.functions

    def market_of(self, trial: int) -> Market:
        return self.markets[trial] if self.markets else self.market

    def trial_id(self, trial: int) -> int:
        """Its number within its own run, from 0. Its seeds follow from that."""
        return self.first_trial + trial % self.trials_of_a_run

    def position_of(self, number: int) -> int:
        """From a trial's number, as users count it, to its place among those that are played."""
        if number is FIRST_PLAYED:
            return 0
        only = self.settings.only_trial
        if only and number != only:
            raise InputError(f"this run played only trial {only}, not {number}", options=["trial"])
        return number - 1 - self.first_trial

    def trial_ids(self, batch: int) -> list[int]:
        return [self.trial_id(trial) for trial in self.settings.trials_of(batch)]

    def as_dict(self) -> dict[str, Any]:
        arrays = io.BytesIO()
        np.savez(arrays, allow_pickle=False, **markets_as_arrays(self.markets))
        pinned = {code.address: code.content for code in self.model_functions if code.content}
        return {
            "market": market_to_dict(self.market),
            "recipe": self.market.recipe and self.market.recipe.as_dict(),
            "settings": self.settings.as_dict(),
            "launched": self.launched,
            "holds": self.holds,
            "labels": self.labels,
            "functions": _encoded(self.functions),
            "model": _encoded(pinned),
            "markets": b64encode(arrays.getvalue()).decode() if self.markets else None,
        }

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Header":
        """Format 1 has only the market, the settings, `launched` and `holds`."""
        model = _decoded(content.get("model", {}))

        def with_content(code: UserCode) -> UserCode:
            return UserCode.stored(code.address, model[code.address])

        settings = Settings(**content["settings"])
        market, settings = with_functions(saved_market(content), settings, with_content)
        markets: tuple[Market, ...] = ()
        if stored := content.get("markets"):
            markets = markets_from_arrays(market, np.load(io.BytesIO(b64decode(stored))))
        return cls(
            market=market,
            settings=settings,
            launched=content["launched"] and tuple(content["launched"]),
            holds=content["holds"],
            labels=tuple(content.get("labels", ())),
            functions=_decoded(content.get("functions", {})),
            markets=markets,
            first_trial=settings.only_trial - 1 if settings.only_trial else 0,
        )


def with_functions(
    market: Market, settings: Settings, change: Callable[[UserCode], UserCode]
) -> tuple[Market, Settings]:
    """Pass each function that the server will call through `change`."""
    if market.rewards.function:
        market = _with_rewards(market, Rewards(change(market.rewards.function)))
    return market, settings.with_functions(change)


def _with_rewards(market: Market, rewards: Rewards) -> Market:
    if not rewards.function:
        return market
    return replace(market, rewards=rewards).made_by(market.recipe)


def _encoded(contents: Mapping[str, bytes]) -> dict[str, str]:
    return {address: b64encode(content).decode() for address, content in contents.items()}


def _decoded(texts: Mapping[str, str]) -> dict[str, bytes]:
    return {address: b64decode(text) for address, text in texts.items()}


def check_scale(shape: tuple[int, ...], settings: Settings) -> None:
    """Refuse a run that is too large."""
    agents, arms = shape
    if agents * settings.trials > MAX_AGENT_TRIALS:
        raise InputError(f"agents × trials is at most {MAX_AGENT_TRIALS:,}")
    if agents * arms * settings.trials > MAX_COUNTS:
        raise InputError(f"agents × arms × trials is at most {MAX_COUNTS:,}")
    if settings.fresh_markets and agents * arms * settings.trials > MAX_FRESH_MEANS:
        raise InputError(
            f"with fresh markets, agents × arms × trials is at most {MAX_FRESH_MEANS:,}"
        )


def fresh_recipe(market: Market) -> Recipe:
    """How to draw more markets like this one."""
    recipe = market.recipe
    if recipe is None or (recipe.function and recipe.function.content is None):
        raise InputError(
            "fresh markets are drawn like a generated one, and this market is from a file or was"
            " made by hand: generate it here, or leave out --fresh-markets",
            options=["fresh_markets"],
        )
    return recipe


def saved_market(content: Mapping[str, Any]) -> Market:
    """The `market` of a journal or a summary, with its `recipe` if it has one."""
    recipe = Recipe.from_dict(content["recipe"]) if content.get("recipe") else None
    return market_from_dict(content["market"]).made_by(recipe)


def markets_as_arrays(markets: Sequence[Market]) -> dict[str, NDArray[Any]]:
    """Fresh markets are stored, since NumPy or the user's function may make others one day."""
    if not markets:
        return {}
    arrays = {
        "means": np.array([market.means for market in markets]),
        "arm_ranks": np.array([market.arm_ranks for market in markets], np.int16),
    }
    if markets[0].recipe and markets[0].recipe.function:
        for name in _VARYING:
            if getattr(markets[0], name) is not None:
                arrays[name] = np.array([getattr(market, name) for market in markets])
    return arrays


def markets_from_arrays(first: Market, arrays: Mapping[str, Any]) -> tuple[Market, ...]:
    stored = {name: arrays[name] for name in ("means", "arm_ranks", *_VARYING) if name in arrays}
    ties = "keep" if "refused" in stored else first.ties
    markets = []
    for trial in range(len(stored["means"])):
        own = {name: values[trial] for name, values in stored.items()}
        markets.append(replace(first, ties=ties, **own).made_by(first.recipe))
    return tuple(markets)
