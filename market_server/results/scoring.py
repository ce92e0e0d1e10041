"""From a run's ledgers to its result."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from market_server.markets.market import Market
from market_server.markets.tied import stable_bounds
from market_server.play.header import Header
from market_server.play.lane_markets import Array
from market_server.play.ledger import Ledger
from market_server.play.measures import MEASURES, Scope
from market_server.play.recordings import Recorded
from market_server.play.run import UNNAMED, Run
from market_server.play.sample_paths import EXACT_BELOW
from market_server.play.settings import Settings
from market_server.play.user_functions import CHANGES_SCOPE
from market_server.results.labels import policy_label
from market_server.results.measure import KEPT_AGENT_TRIALS, Measure
from market_server.results.result import SETTLED, Ending, Result
from market_server.results.storage import RESERVED_NAMES
from protocol.errors import InputError, RunError
from protocol.messages import LEVELS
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
    return Scores.of(run).results(run.journal.header)


@dataclass(frozen=True, kw_only=True)
class Scores:
    """All that results are made from. It is plain data, so parts of a run can be played apart."""

    checkpoints: tuple[int, ...]
    reached_tail: bool
    values: list[dict[str, list[Array]]]  # by batch, measure and checkpoint: (rows, lanes)
    user_scopes: dict[str, Scope]  # of the user's own measures
    used_arms: Array  # (trials, arms)
    # These are (agents, trials, …).
    tail: Array
    settled: Array
    passes: Array
    fingerprints: Array
    rewards: Array
    # These are by slot.
    policies: list[str]  # as they call themselves
    horizons: list[int | None]
    records: list[dict[str, Recorded]]
    records_cut: bool

    @classmethod
    def of(cls, run: Run) -> "Scores":
        ledgers = run.completed or [run.engine.ledger]
        ledgers[-1].checkpoint()
        first = ledgers[0]
        return cls(
            checkpoints=tuple(first.checkpoints),
            reached_tail=first.reached_tail,
            values=[ledger.values for ledger in ledgers],
            user_scopes={key: own.scope for key, own in first.user_measures.items() if own.scope},
            tail=np.hstack([ledger.tail() for ledger in ledgers]),
            settled=np.hstack([_settled_rounds(ledger) for ledger in ledgers]),
            passes=np.hstack([ledger.passes for ledger in ledgers]),
            used_arms=np.vstack([ledger.used_arms for ledger in ledgers]),
            fingerprints=np.hstack([ledger.fingerprints for ledger in ledgers]),
            rewards=np.hstack([ledger.rewards for ledger in ledgers]),
            policies=run.policies,
            horizons=run.horizons,
            records=[recordings.gathered() for recordings in run.recordings],
            records_cut=any(recordings.full for recordings in run.recordings),
        )

    @classmethod
    def joined(cls, parts: Sequence["Scores"]) -> "Scores":
        """Of finished parts of one run, as `Header.part` gives them, in the order of the trials."""
        first, start = parts[0], 0
        pieces: list[dict[str, list[Recorded]]] = [{} for _ in first.records]
        for part in parts:
            for key in part.user_scopes.keys() & first.user_scopes.keys():
                if part.user_scopes[key] != first.user_scopes[key]:
                    raise InputError(f"the measure {key} {CHANGES_SCOPE}")
            for by_name, records in zip(pieces, part.records, strict=True):
                for name, recorded in records.items():
                    by_name.setdefault(name, []).append(recorded.among(range(part.trials), start))
            start += part.trials
        return replace(
            first,
            values=[batch for part in parts for batch in part.values],
            tail=np.hstack([part.tail for part in parts]),
            settled=np.hstack([part.settled for part in parts]),
            passes=np.hstack([part.passes for part in parts]),
            used_arms=np.vstack([part.used_arms for part in parts]),
            fingerprints=np.hstack([part.fingerprints for part in parts]),
            rewards=np.hstack([part.rewards for part in parts]),
            records=[{name: _chained(name, own) for name, own in slot.items()} for slot in pieces],
            records_cut=any(part.records_cut for part in parts),
        )

    @property
    def trials(self) -> int:
        return int(self.tail.shape[1])

    def results(self, header: Header) -> list[Result]:
        size = self.trials // header.runs
        return [self._result(header, range(at, at + size)) for at in range(0, self.trials, size)]

    def _result(self, header: Header, trials: range) -> Result:
        settings, own = header.settings, slice(trials.start, trials.stop)
        size, fresh = header.trials_of_a_run, settings.fresh_markets
        market = header.market_of(trials.start)
        markets = header.markets[own] if fresh else (market,)
        optimal = stable_bounds(market).optimal
        measures, unknown = self._measures(trials)
        settled = None
        if any(stable_bounds(each).optimal is None for each in markets):
            unknown.append(SETTLED)
        elif self.reached_tail:
            settled = float(self.settled[:, own].sum() / self.tail[:, own].sum())
        fingerprints = self.fingerprints[:, own].astype("<u8")
        played = f"{self.checkpoints[-1]} {fingerprints.shape}".encode() + fingerprints.tobytes()
        horizons = _by_agent(market, self.horizons)
        return Result(
            market=market,
            settings=replace(settings, trials=size, lanes=min(settings.lanes, size)),
            policies=_by_agent(market, header.launched or self.policies),
            stable_match={} if fresh or optimal is None else market.named(optimal),
            ended_on={} if fresh else _endings(market, self.tail[:, own]),
            settled=settled,
            digest=hashlib.sha256(played).hexdigest(),
            checkpoints=self.checkpoints,
            measures=measures,
            labels=_by_agent(market, self._labels(header)),
            horizons={agent: told for agent, told in horizons.items() if told is not None},
            records=self._records(market, trials, header.first_trial),
            records_cut=self.records_cut,
            markets=markets if fresh else (),
            notices=(*_left_out(unknown, markets), *self._notices(header, market, own)),
            trial_ids=tuple(header.trial_id(trial) + 1 for trial in trials),
            model=header.part(trials).model,
        )

    def _measures(self, trials: range) -> tuple[dict[str, Measure], list[str]]:
        """Those that are known in every trial, and the keys of the others."""
        measures, unknown = {}, []
        kept = KEPT_AGENT_TRIALS // len(self.tail)
        for key in self.values[0]:
            if np.isnan(values := self._values(key, trials)).any():
                unknown.append(key)
            elif scope := self.user_scopes.get(key):
                title = key.replace("_", " ")
                measures[key] = Measure.of(values, kept, scope=scope, title=title, featured=True)
            else:
                scope, title, _ = MEASURES[key]
                measures[key] = Measure.of(values, kept, scope=scope, title=title)
        return measures, unknown

    def _values(self, key: str, trials: range) -> Array:
        """(rows, checkpoints, trials)"""
        parts, start = [], 0
        for batch in self.values:
            own = slice(max(0, trials.start - start), max(0, trials.stop - start))
            parts.append(np.stack([value[:, own] for value in batch[key]], axis=1))
            start += batch[key][0].shape[1]
        # Trials side by side in memory, so that a mean is rounded alike however they were played.
        return np.ascontiguousarray(np.concatenate(parts, axis=-1))

    def _labels(self, header: Header) -> list[str]:
        """The user's label, or else what the policy calls itself, or else its program."""
        given = header.labels or [None] * len(self.policies)
        launched = header.launched or self.policies
        return [
            label or policy_label(spec if own in ("", UNNAMED) else own)
            for label, own, spec in zip(given, self.policies, launched, strict=True)
        ]

    def _records(self, market: Market, trials: range, first: int) -> dict[str, dict[str, Recorded]]:
        """A platform's are filed under the first agent."""
        by_name: dict[str, dict[str, Recorded]] = {}
        for agent, records in zip(market.agents, self.records, strict=False):
            for name, recorded in records.items():
                if len((own := recorded.among(trials, first)).trials):
                    by_name.setdefault(name, {})[agent] = own
        return by_name

    def _notices(self, header: Header, market: Market, own: slice) -> Iterator[str]:
        if header.market.rewards.function and np.abs(self.rewards[:, own]).max() >= EXACT_BELOW:
            yield (
                f"an agent's rewards add up to more than {EXACT_BELOW:,.0f}, so their sums are"
                " rounded, and the digest may depend on holds and lanes: scale or clip the rewards"
            )
        played = self.checkpoints[-1]
        # To rank all arms is to propose, though none may be assigned.
        if LEVELS[header.settings.feedback].ranking or not played:
            return
        silent = (self.passes[:, own] == played).all(axis=1) & ~market.refused.all(axis=1)
        if names := [market.agents[agent] for agent in np.flatnonzero(silent)]:
            who = f"agent {names[0]}" if len(names) == 1 else f"agents {', '.join(names[:10])}"
            if len(names) > 10:
                who += f" and {len(names) - 10:,} more"
            yield (
                f"{who} never proposed to an arm: -1 and None are passes, and a choose() without"
                " `return` gives None"
            )
            return
        if played < 2 * sum(market.means.shape) or market.has_refusals:
            return  # an arm may stay empty with no mistake
        used = self.used_arms[own]
        if not used.any():
            yield (
                "no agent was ever matched: a policy whose agents all start alike needs an arm to"
                " take one of its proposers"
            )
        if "arm_policy" in header.model:
            return  # the arm may have turned everyone away
        if self.passes[:, own].any() and not used[:, -1].any():
            yield (
                f"agents passed, and none ever had the last arm, {market.arms[-1]}: in a policy,"
                f" the arms are 0 to {len(market.arms) - 1}, and -1 is a pass"
            )


def _by_agent(market: Market, by_slot: Sequence[T]) -> dict[str, T]:
    if len(by_slot) == 1:
        return dict.fromkeys(market.agents, by_slot[0])
    return dict(zip(market.agents, by_slot, strict=True))


def _chained(name: str, pieces: list[Recorded]) -> Recorded:
    if len({piece.values.shape[1:] for piece in pieces}) > 1:
        raise RunError(f"{name} was recorded with different shapes in different trials")
    return Recorded(*map(np.concatenate, zip(*pieces, strict=True)))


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
