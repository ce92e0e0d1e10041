"""What a run measured, and that as a table and as a pandas frame."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

import numpy as np

from market_server.markets.market import Market
from market_server.markets.names import counted, one_of, quote
from market_server.play.recordings import MAX_BYTES, Recorded
from market_server.play.settings import Settings
from market_server.results.frames import Columns, Kind, measure_columns, record_columns, stacked
from market_server.results.labels import (
    for_display,
    horizon_note,
    model_captions,
    told_apart,
)
from market_server.results.measure import Floats, Measure, standard_error
from market_server.tables import Shown, Table
from protocol.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

log = logging.getLogger(__name__)

OF_AGENT = " of agent "  # between a measure and an agent, in the key of a table's column
SETTLED = "settled"  # no measure, but a table can show it like one
MEANS_OF_TRIALS = "Numbers are means over the trials; ± is one standard error."
REPLAY_FAILED = "failed its replay"

_MEANINGS = {
    "worst_regret": "Worst regret is that of the agent that fares worst in each trial.",
    "worst_pessimal_regret": "Worst pessimal regret is that of the worst agent in each trial.",
    "stopped": (
        "Stopped is the share of trials in which the platform recommended a matching. To stop after"
        " n rounds, it needs a run of n + 1."
    ),
    "correct": "Correct is the share of trials that recommended the agent-optimal matching.",
    SETTLED: "Settled is the share of the last tenth that was spent on stable arms.",
}
_TIES = (
    "With ties, pessimal regret is against an agent's lowest mean in any stable matching. Regret"
    " is against its highest, and may have to grow linearly."
)
_NEGATIVE_MEANS = (
    "some means are negative, and having no arm pays 0: an agent gains by being blocked from such"
    " an arm, so its regret and collision regret can be negative"
)


class Ending(NamedTuple):
    """The arm that an agent had most in the last tenth of a trial, and in what share of trials."""

    arm: str | None
    share: float


@dataclass(frozen=True, eq=False, repr=False)
class Result(Shown):
    """What a run measured. It shows as a table.

    Each measure is also an attribute: its spread after the last round, by agent or by arm if it
    has a row for each. A measure that does not apply to the market is absent.

    Attributes:
        market: The market. With fresh markets, the first trial's.
        settings: The rounds, trials, seed and other options of the run.
        policies: Each agent's policy, as it was given.
        stable_match: Each agent's arm in the agent-optimal stable matching, or None. It is empty
            with fresh markets, and where ties leave no such matching.
        ended_on: The arm that each agent had most in the last tenth. Empty with fresh markets.
        settled: The share of the last tenth that was spent on stable arms. It is None if the run
            stopped sooner, or there is no agent-optimal matching.
        digest: A hash that is equal exactly when two runs played out the same.
        checkpoints: The rounds at which the curves are known.
        measures: Each measure's curves and values, by its key.
        labels: Each agent's policy, as it is shown.
        horizons: The horizon of each agent that was given one.
        records: What the policies gave `world.record`, by name and then by agent.
        records_cut: Whether later values were dropped for lack of room.
        markets: With fresh markets, each trial's.
        replayed: Whether a trial that was played again alone agreed. None if none was.
        replay_difference: If it did not agree, the first round that differs and likely causes.
        notices: Other things that the run found and its reader should know.
        trial_ids: Each trial's number. They count from 1, but a trial played alone keeps its own.
        model: The text of the user's own "market", "rewards" and "arm_policy" functions.

    Example:
        ```python
        result = bm.run(bm.generate("general"), "thompson-da")
        print(result.regret["a"].mean, result.worst_regret.se)
        ```
    """

    market: Market
    settings: Settings
    policies: dict[str, str]
    stable_match: dict[str, str | None]
    ended_on: dict[str, Ending]
    settled: float | None
    digest: str
    checkpoints: tuple[int, ...]
    measures: dict[str, Measure]
    labels: dict[str, str] = field(default_factory=dict)
    horizons: dict[str, int] = field(default_factory=dict)
    records: dict[str, dict[str, Recorded]] = field(default_factory=dict)
    records_cut: bool = False
    markets: tuple[Market, ...] = ()
    replayed: bool | None = None
    replay_difference: str = ""
    notices: tuple[str, ...] = ()
    trial_ids: tuple[int, ...] = ()
    model: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.trial_ids:
            object.__setattr__(self, "trial_ids", tuple(range(1, self.trials_played + 1)))

    def __getattr__(self, key: str) -> Any:
        measures = vars(self).get("measures", {})  # there are none while it is being unpickled
        if key not in measures:
            raise AttributeError(f"this result has no {key}; it measured {', '.join(measures)}")
        if measures[key].scope == "trial":
            return measures[key].final[0]
        return dict(zip(self.rows(key), measures[key].final, strict=True))

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.measures})

    @property
    def rounds_played(self) -> int:
        """The rounds of each trial. They are fewer than the settings say if the run was stopped."""
        return self.checkpoints[-1]

    @property
    def trials_played(self) -> int:
        """The trials that these results count."""
        return max((measure.by_trial.shape[1] for measure in self.measures.values()), default=0)

    @property
    def finished(self) -> bool:
        """Whether every round of every trial was played."""
        settings = self.settings
        return (self.rounds_played, self.trials_played) == (settings.rounds, settings.trials)

    @property
    def worst_trial(self) -> int | None:
        """The number of the worst trial, or None unless the trials differ widely.

        They do if the first measure of a comparison's table is over 3 times its median in that
        trial, or over 9 times its lower quartile. Values up to 3 never count.
        """
        keys = brief_measures([self])
        if not keys or self.trials_played < 2:
            return None
        values = self.measures[keys[0]].highest_row
        quartile, median = np.quantile(values, [0.25, 0.5], method="lower")
        if values.max() <= 3 * max(min(median, 3 * quartile), 1):
            return None
        return self.trial_ids[int(values.argmax())]

    @property
    def warnings(self) -> list[str]:
        """What a reader of these results should know."""
        found = [replay_warning(self)] if self.replayed is False else []
        for agent, horizon in self.horizons.items():
            if horizon < self.settings.rounds:
                found.append(
                    f"{self.labels[agent]} counts on a horizon of {horizon:,}, and the run has"
                    f" {self.settings.rounds:,} rounds: give it horizon=T"
                )
        if self.records_cut:
            found.append(
                f"the policies recorded more than {MAX_BYTES >> 20} MiB, so later values were"
                " dropped"
            )
        if any(market.means.min() < 0 for market in self.markets or [self.market]):
            found.append(_NEGATIVE_MEANS)
        return list(dict.fromkeys([*found, *self.notices]))

    def rows(self, key: str) -> tuple[str, ...]:
        """Whom the rows of a measure belong to.

        Args:
            key: The measure.

        Returns:
            The agents' or the arms' names. A measure of the whole trial has one empty name.
        """
        return row_names(self.market, self.measures[key].scope)

    def to_frame(self, kind: Kind = "final", *names: str) -> "DataFrame":
        """The result as a tidy pandas table.

        Args:
            kind: "final" for the spreads after the last round, "curves" for those at each
                checkpoint, "trials" for each trial's last values, or "records".
            *names: Only these measures or recorded values. By default, all.

        Returns:
            A frame with the columns that docs/notebooks.md lists.

        Raises:
            InputError: A name is unknown, or pandas is not installed.
        """
        return frame_of([({}, self)], kind, names)

    def _table(self) -> Table:
        return run_table(self)


def row_names(market: Market, scope: str) -> tuple[str, ...]:
    return {"agent": market.agents, "arm": market.arms, "trial": ("",)}[scope]


def replay_warning(result: Result) -> str:
    policies = ", ".join(dict.fromkeys(map(for_display, result.labels.values())))
    difference = result.replay_difference or "a trial that was played again alone went otherwise"
    return f"{policies} {REPLAY_FAILED}, so do not trust these numbers: {difference}"


def warn_of_failed_replays(results: Iterable[Result]) -> None:
    """For where results are handed over without a table, whose notes would say it."""
    failed = [replay_warning(result) for result in results if result.replayed is False]
    for warning in dict.fromkeys(failed):
        log.warning("%s", warning)


def has_ties(results: Iterable[Result]) -> bool:
    markets = (market for result in results for market in result.markets or [result.market])
    return any(market.has_ties for market in markets)


def measures_in(results: Iterable[Result]) -> dict[str, Measure]:
    """Every key that any of them has, with one such measure, for its scope and title."""
    return {key: measure for result in results for key, measure in result.measures.items()}


def leading_measure(results: Sequence[Result]) -> str:
    """What a figure shows unless another measure is asked for."""
    order = ("pessimal_regret", "regret") if has_ties(results) else ("regret",)
    keys = [*order, "unstable_rounds", *results[0].measures]
    return next(key for key in keys if all(key in result.measures for result in results))


def brief_measures(results: Sequence[Result]) -> list[str]:
    """What a table shows of each run unless other measures are asked for."""
    held = measures_in(results)
    own, worst = "regret", "worst_regret"
    if has_ties(results):
        own, worst = "pessimal_regret", "worst_pessimal_regret"
    keys = [worst, "unstable_rounds", "arm_regret"]
    if any(r.measures["stopped"].by_trial.any() for r in results if "stopped" in r.measures):
        keys += ["stopping_round", "stopped", "correct"]
    keys += [key for key, measure in held.items() if measure.featured]
    if any(own in result.measures and worst not in result.measures for result in results):
        keys.insert(0, own)  # format 1 has no measure of the whole trial
    return [key for key in dict.fromkeys(keys) if key in held]


def run_table(result: Result, measures: Sequence[str] = ()) -> Table:
    """A row for each agent. Measures of the arms and of the whole trial stand below them."""
    agents, policies = result.market.agents, _marked_policies(result)
    columns = {"agent": list(agents)}
    if len(set(policies)) > 1:
        columns["policy"] = policies
    naming = len(columns)
    if result.stable_match:
        columns["stable arm"] = [result.stable_match[agent] or "none" for agent in agents]
    if result.ended_on and not measures:
        endings = result.ended_on.values()
        columns["ended on"] = [f"{arm or 'none'} ({share:.0%})" for arm, share in endings]

    numbers = {} if measures else _regret_columns(result)
    below = []
    for key in measures or [*brief_measures([result]), SETTLED]:
        measure = result.measures.get(key)
        if measure and measure.scope == "agent":
            numbers.setdefault(measure.title, [mean_of(trials) for trials in measure.by_trial])
        elif number_of(result, key):
            below.append(key)
    columns |= numbers

    counts = Counter(policies)
    who = policies[0]
    if len(counts) > 1:
        who = ", ".join(f"{count} × {policy}" for policy, count in counts.items())
    feedback = f"{result.settings.feedback} feedback"
    conditions = [feedback, *model_captions(result.settings, result.model)]
    if result.replayed is False:
        conditions.append(REPLAY_FAILED)
    notes = notes_on(below, [result]) + [f"Note: {warning}" for warning in result.warnings]
    if result.worst_trial:
        notes.append(_worst_trial_note(result))
    return Table(
        headings=list(columns),
        rows=list(zip(*columns.values(), strict=True)),
        numeric=list(numbers),
        title=[
            f"{who} ({feedback}): {size_of(result)}, {length_of(result)}",
            ", ".join(model_of(result)),
        ],
        footer=[(name_of(key, result.measures), number_of(result, key)) for key in below],
        notes=notes,
        naming=naming,
        conditions=[", ".join(conditions)],
    )


def _marked_policies(result: Result) -> list[str]:
    names = told_apart({label: for_display(label) for label in result.labels.values()})
    policies = []
    for agent in result.market.agents:
        name = names[result.labels[agent]]
        if agent in result.horizons:
            name += f" ({horizon_note(result.horizons[agent], result.settings.rounds)})"
        policies.append(name)
    return policies


def _regret_columns(result: Result) -> dict[str, list[str]]:
    """The first of them comes with its quartiles."""
    keys = ["regret", "collision_regret"]
    if has_ties([result]):
        keys.insert(0, "pessimal_regret")
    columns: dict[str, list[str]] = {}
    for measure in (result.measures[key] for key in keys if key in result.measures):
        columns[measure.title.replace(" ", "\n")] = [f"{row.mean:z,.1f}" for row in measure.final]
        if len(columns) == 1 and result.trials_played > 1:
            columns["25–75%"] = [f"{row.q25:z,.0f} to {row.q75:z,.0f}" for row in measure.final]
    return columns


def size_of(result: Result) -> str:
    market = result.market
    return f"{counted(len(market.agents), 'agent')}, {counted(len(market.arms), 'arm')}"


def length_of(result: Result) -> str:
    trials = counted(result.trials_played, "trial")
    if result.trials_played == 1 and result.trial_ids != (1,):
        trials = f"trial {result.trial_ids[0]}"
    length = f"{counted(result.rounds_played, 'round')}, {trials}"
    return length if result.finished else f"{length} so far"


def model_of(result: Result) -> list[str]:
    """How the market behaves, for a table's title."""
    rewards = [] if "rewards" in result.model else [f"{result.market.rewards} rewards"]
    return rewards + model_captions(result.settings, result.model)


def name_of(key: str, measures: Mapping[str, Measure]) -> str:
    """Of a measure as one number. The two kinds of "worst" never share a name."""
    if key == SETTLED or measures[key].scope == "trial":
        what, of, agent = key.partition(OF_AGENT)
        return what.replace("off_", "off-").replace("_", " ") + of + agent
    return f"highest mean {measures[key].title}"


def number_of(result: Result, key: str) -> str:
    """A measure as one number, or a blank where the result lacks it."""
    if key == SETTLED:
        return "" if result.settled is None else f"{result.settled:.1%}"
    return mean_of(result.measures[key].highest_row) if key in result.measures else ""


def mean_of(values: Floats) -> str:
    return with_error(float(values.mean()), float(standard_error(values)))


def with_error(mean: float, error: float) -> str:
    """An error of NaN is left out."""
    form = "z,.1f" if abs(mean) < 1000 else ",.0f"
    if 0 < abs(mean) < 1 and not error >= 0.1:  # such as a share, which one decimal would hide
        form = ".2f" if abs(mean) >= 0.01 else ".1e"
    return f"{mean:{form}}" if np.isnan(error) else f"{mean:{form}} ± {error:{form}}"


def notes_on(keys: Sequence[str], results: Sequence[Result]) -> list[str]:
    """What the words and marks in a table of these measures mean."""
    notes = []
    if any(result.trials_played > 1 for result in results):
        notes.append(MEANS_OF_TRIALS)
    scopes = {measure.scope for key, measure in measures_in(results).items() if key in keys}
    if whose := " or ".join(sorted(scopes - {"trial"})):
        notes.append(
            f"A highest mean is that of the {whose} whose mean over the trials is largest."
        )
    notes += [_MEANINGS[key] for key in keys if key in _MEANINGS]
    if has_ties(results) and "regret" in measures_in(results):
        notes.append(_TIES)
    if any(result.horizons for result in results):
        notes.append("T is the horizon, which only a marked policy is told.")
    return notes


def _worst_trial_note(result: Result) -> str:
    key, trial = brief_measures([result])[0], result.worst_trial
    values = result.measures[key].highest_row
    what = result.measures[key].title
    return (
        f"Trials differ widely: trial {trial} is the worst, with {what} {values.max():z,.0f}"
        f" against a median of {np.median(values):z,.0f}.\nTo play it alone, add"
        f" --only-trial {trial} (in Python, only_trial={trial}) and leave out --out."
    )


def frame_of(
    results: Sequence[tuple[Mapping[str, Any], Result]], kind: Kind, names: Sequence[str]
) -> "DataFrame":
    """Each result comes with the columns that tell it from the others."""
    kind = one_of(get_args(Kind), kind, "the kind of table")
    held = [result.records if kind == "records" else result.measures for _, result in results]
    known = list({name: None for each in held for name in each})
    if unknown := [name for name in names if name not in known]:
        there = ", ".join(known) or "no records"
        raise InputError(f"these results have no {quote(unknown[0])}; they have {there}")
    warn_of_failed_replays(result for _, result in results)
    parts = [
        ({"policy": policy, "feedback": result.settings.feedback, **front}, columns)
        for (front, result), own in zip(results, held, strict=True)
        for name in names or own
        if name in own
        for policy, columns in _frame_parts(result, kind, name)
    ]
    fronts = (column for front, _ in results for column in front)
    return stacked(parts, kind, list(dict.fromkeys(["policy", "feedback", *fronts])))


def _frame_parts(result: Result, kind: Kind, name: str) -> Iterator[tuple[str, Columns]]:
    """Each with the policy that it belongs to: an agent's own, or else all of the run's."""
    if kind == "records":
        for agent, recorded in result.records[name].items():
            yield result.labels[agent], {"name": name, "agent": agent, **record_columns(recorded)}
        return
    measure = result.measures[name]
    columns = measure_columns(measure, kind, result.checkpoints, result.trial_ids)
    everyone = ", ".join(dict.fromkeys(result.labels.values()))
    for at, row in enumerate(result.rows(name)):
        own = {"measure": name} | {key: values[at] for key, values in columns.items()}
        if measure.scope != "trial":
            own[measure.scope] = row
        yield result.labels[row] if measure.scope == "agent" else everyone, own
