"""From a run's ledgers to its result."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from market_server.markets.market import Market
from market_server.markets.tied import stable_bounds
from market_server.play.lane_markets import Array
from market_server.play.ledger import Ledger
from market_server.play.measures import MEASURES
from market_server.play.recordings import Recorded
from market_server.play.run import UNNAMED, Run
from market_server.play.settings import Settings
from market_server.results.labels import policy_label
from market_server.results.measure import KEPT_AGENT_TRIALS, Measure
from market_server.results.result import SETTLED, Ending, Result
from market_server.results.storage import RESERVED_NAMES
from protocol.errors import InputError
from protocol.usercode.code import UserFunction

T = TypeVar("T")

_SEVERAL_OPTIMAL = "with these ties, several stable matchings are the best for every agent"


def check_measure_names(settings: Settings) -> None:
    """Before play: a measure of the user's must not have a name that a result already uses."""
    for name, code in settings.measures.items():
        if name in MEASURES or name in RESERVED_NAMES:
            what = f"cannot be the measure {name!r}, since that name is taken: give it as NAME=F"
            raise InputError(UserFunction(code).mistake(what))


def result_of(run: Run) -> Result:
    """For a run that has stopped early: its completed trials, or else the first batch so far."""
    return results_of(run)[0]


def results_of(run: Run) -> list[Result]:
    """One for each run of a pack, and each as if it had been played alone."""
    scores = _Scores(run)
    size = scores.trials // run.journal.header.runs
    return [scores.result(range(start, start + size)) for start in range(0, scores.trials, size)]


class _Scores:
    """The ledgers side by side. Arrays are (agents, trials, …)."""

    def __init__(self, run: Run) -> None:
        self._run, self._header = run, run.journal.header
        self._ledgers = ledgers = run.completed or [run.engine.ledger]
        ledgers[-1].checkpoint()
        self._tail = np.hstack([ledger.tail() for ledger in ledgers])
        self._settled = np.hstack([_settled_rounds(ledger) for ledger in ledgers])
        self._passes = np.hstack([ledger.passes for ledger in ledgers])
        self._fingerprints = np.hstack([ledger.fingerprints for ledger in ledgers])
        self._recorded = [recordings.gathered() for recordings in run.recordings]
        self.trials = self._tail.shape[1]

    def result(self, trials: range) -> Result:
        run, header, first = self._run, self._header, self._ledgers[0]
        market, own = header.market_of(trials.start), slice(trials.start, trials.stop)
        size, fresh = header.trials_of_a_run, run.settings.fresh_markets
        markets = header.markets[own] if fresh else (market,)
        optimal = stable_bounds(market).optimal
        measures, unknown = self._measures(trials)
        settled = None
        if any(stable_bounds(each).optimal is None for each in markets):
            unknown.append(SETTLED)
        elif first.reached_tail:
            settled = float(self._settled[:, own].sum() / self._tail[:, own].sum())
        fingerprints = self._fingerprints[:, own].astype("<u8")
        played = f"{first.played} {fingerprints.shape}".encode() + fingerprints.tobytes()
        horizons = self._by_agent(market, run.horizons)
        return Result(
            market=market,
            settings=replace(run.settings, trials=size, lanes=min(run.settings.lanes, size)),
            policies=self._by_agent(market, header.launched or run.policies),
            stable_match={} if fresh or optimal is None else market.named(optimal),
            ended_on={} if fresh else _endings(market, self._tail[:, own]),
            settled=settled,
            digest=hashlib.sha256(played).hexdigest(),
            checkpoints=tuple(first.checkpoints),
            measures=measures,
            labels=self._by_agent(market, self._labels()),
            horizons={agent: told for agent, told in horizons.items() if told is not None},
            records=self._records(market, trials),
            records_cut=any(recordings.full for recordings in run.recordings),
            markets=markets if fresh else (),
            notices=(*_left_out(unknown, markets), *self._never_proposed(market, own)),
            trial_ids=tuple(header.trial_id(trial) + 1 for trial in trials),
            model=header.model,
        )

    def _measures(self, trials: range) -> tuple[dict[str, Measure], list[str]]:
        """Those that are known in every trial, and the keys of the others."""
        measures, unknown = {}, []
        kept = KEPT_AGENT_TRIALS // len(self._tail)
        for key in self._ledgers[0].values:
            if np.isnan(values := self._values(key, trials)).any():
                unknown.append(key)
            else:
                scope, title, _ = MEASURES[key]
                measures[key] = Measure.of(values, kept, scope=scope, title=title)
        return measures, unknown

    def _values(self, key: str, trials: range) -> Array:
        """(rows, checkpoints, trials)"""
        parts, start = [], 0
        for ledger in self._ledgers:
            own = slice(max(0, trials.start - start), max(0, trials.stop - start))
            parts.append(np.stack([value[:, own] for value in ledger.values[key]], axis=1))
            start += ledger.markets.lanes
        # Trials side by side in memory, so that a mean is rounded alike however they were played.
        return np.ascontiguousarray(np.concatenate(parts, axis=-1))

    def _by_agent(self, market: Market, by_slot: Sequence[T]) -> dict[str, T]:
        if self._run.level.all_agents:
            return dict.fromkeys(market.agents, by_slot[0])
        return dict(zip(market.agents, by_slot, strict=True))

    def _labels(self) -> list[str]:
        """The user's label, or else what the policy calls itself, or else its program."""
        own_names, header = self._run.policies, self._header
        given, launched = header.labels or [None] * len(own_names), header.launched or own_names
        return [
            label or policy_label(spec if own in ("", UNNAMED) else own)
            for label, own, spec in zip(given, own_names, launched, strict=True)
        ]

    def _records(self, market: Market, trials: range) -> dict[str, dict[str, Recorded]]:
        """A platform's are filed under the first agent."""
        by_name: dict[str, dict[str, Recorded]] = {}
        for agent, records in zip(market.agents, self._recorded, strict=False):
            for name, recorded in records.items():
                if len((own := recorded.among(trials)).trials):
                    by_name.setdefault(name, {})[agent] = own
        return by_name

    def _never_proposed(self, market: Market, own: slice) -> list[str]:
        played = self._ledgers[0].played
        # To rank all arms is to propose, though none may be assigned.
        if self._run.level.ranking or not played:
            return []
        silent = (self._passes[:, own] == played).all(axis=1) & ~market.refused.all(axis=1)
        if not (names := [market.agents[agent] for agent in np.flatnonzero(silent)]):
            return []
        who = f"agent {names[0]}" if len(names) == 1 else f"agents {', '.join(names[:10])}"
        if len(names) > 10:
            who += f" and {len(names) - 10:,} more"
        return [
            f"{who} never proposed to an arm: -1 and None are passes, and a choose() without"
            " `return` gives None"
        ]


def _settled_rounds(ledger: Ledger) -> Array:
    """(agents, lanes): rounds of the last tenth on its agent-optimal arm, or on one as good."""
    markets = ledger.markets
    as_good = markets.places_of_states[..., :-1] == markets.optimal_places[..., None]
    return np.asarray((ledger.tail() * as_good).sum(axis=-1))


def _left_out(keys: list[str], markets: Sequence[Market]) -> list[str]:
    if not keys:
        return []
    bounds = [stable_bounds(market) for market in markets]
    worst = min(bounds, key=lambda each: (each.highest is not None, each.optimal is not None))
    where = " in some trials" if len(markets) > 1 else ""
    return [f"left out {', '.join(keys)}, because{where} {worst.reason or _SEVERAL_OPTIMAL}"]


def _endings(market: Market, tail: Array) -> dict[str, Ending]:
    names, endings = [*market.arms, None], {}
    for agent, favourites in zip(market.agents, tail.argmax(axis=-1), strict=True):
        votes = np.bincount(favourites)
        endings[agent] = Ending(names[votes.argmax()], float(votes.max() / votes.sum()))
    return endings
