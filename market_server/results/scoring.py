"""From a run's ledgers to its result."""

import hashlib
from dataclasses import replace

import numpy as np

from market_server.markets.market import Market
from market_server.play.lane_markets import Array
from market_server.play.ledger import Ledger
from market_server.play.measures import MEASURES
from market_server.play.recordings import Recorded
from market_server.play.run import UNNAMED, Run
from market_server.results.labels import policy_label
from market_server.results.measure import KEPT_AGENT_TRIALS, Measure
from market_server.results.result import Ending, Result


def result_of(run: Run) -> Result:
    """For a run that has stopped early: its completed trials, or else the first batch so far."""
    return results_of(run)[0]


def results_of(run: Run) -> list[Result]:
    """One for each run of a pack, and each as if it had been played alone."""
    header, ledgers = run.journal.header, run.completed or [run.engine.ledger]
    ledgers[-1].checkpoint()
    first = ledgers[0]
    tail = np.concatenate([ledger.tail() for ledger in ledgers], axis=1)
    stable = np.hstack([_in_every_lane(ledger, ledger.markets.optimal) for ledger in ledgers])
    fingerprints = np.hstack([ledger.fingerprints for ledger in ledgers])
    records = [recordings.gathered() for recordings in run.recordings]
    size, kept = tail.shape[1] // header.runs, KEPT_AGENT_TRIALS // len(tail)
    trials_of_a_run = header.trials_of_a_run
    settings = replace(
        run.settings, trials=trials_of_a_run, lanes=min(run.settings.lanes, trials_of_a_run)
    )

    def result(trials: range) -> Result:
        market, own = header.market_of(trials.start), slice(trials.start, trials.stop)
        agents, one_market = market.agents, not settings.fresh_markets
        # With no stable arm, an agent is settled in the last slot: on none.
        settled = np.take_along_axis(tail[:, own], stable[:, own, None], -1).sum()
        shape = f"{first.played} {fingerprints[:, own].shape}".encode()
        return Result(
            market,
            settings,
            dict(zip(agents, header.launched or run.policies, strict=True)),
            market.named(stable[:, trials.start]) if one_market else {},
            _endings(market, tail[:, own]) if one_market else {},
            float(settled / tail[:, own].sum()) if first.reached_tail else None,
            hashlib.sha256(shape + fingerprints[:, own].astype("<u8").tobytes()).hexdigest(),
            tuple(first.checkpoints),
            {key: _measure(key, _values(ledgers, key, trials), kept) for key in first.values},
            dict(zip(agents, _labels(run), strict=True)),
            {agent: h for agent, h in zip(agents, run.horizons, strict=True) if h is not None},
            _records(dict(zip(agents, records, strict=True)), trials),
            any(recordings.full for recordings in run.recordings),
            () if one_market else header.markets[own],
        )

    return [result(range(start, start + size)) for start in range(0, tail.shape[1], size)]


def _measure(key: str, values: Array, kept: int) -> Measure:
    return Measure.of(values, kept, scope=MEASURES[key].scope, title=MEASURES[key].title)


def _in_every_lane(ledger: Ledger, values: Array) -> Array:
    return np.broadcast_to(values, (len(values), ledger.markets.lanes))


def _values(ledgers: list[Ledger], key: str, trials: range) -> Array:
    """(rows, checkpoints, trials)"""
    parts, start = [], 0
    for ledger in ledgers:
        own = slice(max(0, trials.start - start), max(0, trials.stop - start))
        parts.append(np.stack([value[:, own] for value in ledger.values[key]], axis=1))
        start += ledger.markets.lanes
    # Trials side by side in memory, so that their mean is rounded alike however they were played.
    return np.ascontiguousarray(np.concatenate(parts, axis=-1))


def _endings(market: Market, tail: Array) -> dict[str, Ending]:
    names, endings = [*market.arms, None], {}
    for agent, favourites in zip(market.agents, tail.argmax(axis=-1), strict=True):
        votes = np.bincount(favourites)
        endings[agent] = Ending(names[votes.argmax()], float(votes.max() / votes.sum()))
    return endings


def _labels(run: Run) -> list[str]:
    """The user's label, or else what the agent calls itself, or else its program."""
    header = run.journal.header
    given, launched = header.labels or [None] * len(run.policies), header.launched or run.policies
    return [
        label or policy_label(spec if own in ("", UNNAMED) else own)
        for label, own, spec in zip(given, run.policies, launched, strict=True)
    ]


def _records(
    by_agent: dict[str, dict[str, Recorded]], trials: range
) -> dict[str, dict[str, Recorded]]:
    by_name: dict[str, dict[str, Recorded]] = {}
    for agent, records in by_agent.items():
        for name, recorded in records.items():
            if len((own := recorded.among(trials)).trials):
                by_name.setdefault(name, {})[agent] = own
    return by_name
