"""A run as a table, and the words and figures that tables of several runs share with it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from market_server.markets.names import counted
from market_server.play.measures import MEASURES
from market_server.results.labels import told_apart, without_folders
from market_server.results.measure import Floats, standard_error
from market_server.tables import Table

if TYPE_CHECKING:
    from market_server.results.result import Result

BRIEF = ("worst_regret", "unstable_rounds", "arm_regret")  # shown unless others are asked for
SETTLED = "settled"  # no measure, but a table can show it like one

_MEANINGS = {
    "worst_regret": "Worst regret is that of the agent that fares worst in each trial.",
    SETTLED: "Settled is the share of the last tenth that was spent on stable arms.",
}


def run_table(result: "Result", measures: Sequence[str] = ()) -> Table:
    """A row for each agent. Measures of the arms and of the whole trial stand below them."""
    agents, horizons = result.market.agents, result.horizons
    labels = told_apart({label: without_folders(label) for label in result.labels.values()})
    policies = {a: labels[result.labels[a]] + horizon_mark(result, horizons.get(a)) for a in agents}
    columns = {"agent": list(agents)}
    if len(set(policies.values())) > 1:
        columns["policy"] = [policies[agent] for agent in agents]
    naming = len(columns)
    if result.stable_match:
        columns["stable arm"] = [result.stable_match[agent] or "none" for agent in agents]
    if result.ended_on and not measures:
        endings = result.ended_on.values()
        columns["ended on"] = [f"{arm or 'none'} ({share:.0%})" for arm, share in endings]
    own = [key for key in measures if key in MEASURES and MEASURES[key].scope == "agent"]
    figures = {
        MEASURES[key].title: list(map(with_error, result.measures[key].by_trial)) for key in own
    }
    if not measures:
        regrets = result.regret.values()
        figures = {
            "regret": [f"{regret.mean:z,.1f}" for regret in regrets],
            "25–75%": [f"{regret.q25:z,.0f} to {regret.q75:z,.0f}" for regret in regrets],
            "collision\nregret": [f"{c.mean:z,.1f}" for c in result.collision_regret.values()],
        }
        if result.trials_played == 1:
            del figures["25–75%"]
    below = [k for k in measures or (*BRIEF, SETTLED) if k not in own and figure_of(result, k)]
    columns |= figures
    title = f"{lineup(policies.values())} ({result.settings.feedback} feedback)"
    return Table(
        list(columns),
        list(zip(*columns.values(), strict=True)),
        list(figures),
        [f"{title}: {size_of(result)}, {length_of(result)}", ", ".join(model_of(result))],
        [(heading_of(key).replace("\n", " "), figure_of(result, key)) for key in below],
        notes_on(below, [result]),
        naming,
        [", ".join([f"{result.settings.feedback} feedback", *learning_in([result])])],
    )


def learning_in(results: Iterable["Result"]) -> list[str]:
    """How the arms learn, if they do, and alike in all of these."""
    policies = {result.settings.arm_policy for result in results}
    return [f"arms learn by {policy}" for policy in policies - {"known"}] * (len(policies) == 1)


def horizon_mark(result: "Result", horizon: int | None) -> str:
    """A policy that is told the horizon has an advantage, so its label is followed by this."""
    if horizon is None:
        return ""
    return " (knows T)" if horizon == result.settings.rounds else f" (told T={horizon:,})"


def lineup(labels: Iterable[str]) -> str:
    counts = Counter(labels)
    return ", ".join(name if len(counts) == 1 else f"{n} × {name}" for name, n in counts.items())


def size_of(result: "Result") -> str:
    market = result.market
    return f"{counted(len(market.agents), 'agent')}, {counted(len(market.arms), 'arm')}"


def length_of(result: "Result") -> str:
    rounds, trials = counted(result.rounds_played, "round"), counted(result.trials_played, "trial")
    return f"{rounds}, {trials}{' so far' * (not result.finished)}"


def model_of(result: "Result") -> list[str]:
    fresh = ["a fresh market for each trial"] * result.settings.fresh_markets
    return [f"{result.market.rewards} rewards", f"arm policy {result.settings.arm_policy}", *fresh]


def heading_of(key: str) -> str:
    """Of a measure as one figure. The two kinds of "worst" never share a name."""
    if key == SETTLED or MEASURES[key].scope == "trial":
        return key.replace("off_", "off-").replace("_", "\n")
    return f"highest mean\n{MEASURES[key].title}"


def trials_of(result: "Result", key: str) -> Floats | None:
    """(trials,): a measure's last values, for the agent or arm whose mean is highest."""
    if key not in result.measures:
        return None
    measure = result.measures[key]
    values: Floats = measure.by_trial[measure.by_trial.mean(axis=1).argmax()]
    return values


def figure_of(result: "Result", key: str) -> str:
    """Blank where the result lacks it."""
    if key == SETTLED:
        return "" if result.settled is None else f"{result.settled:.1%}"
    values = trials_of(result, key)
    return "" if values is None else with_error(values)


def with_error(values: Floats) -> str:
    mean = values.mean()
    form = "z,.1f" if abs(mean) < 1000 else ",.0f"
    return f"{mean:{form}}" + f" ± {standard_error(values):{form}}" * (len(values) > 1)


def notes_on(keys: Sequence[str], results: Sequence["Result"]) -> list[str]:
    """What a reader of a table of these measures should know."""
    trials = max(result.trials_played for result in results)
    scopes = {MEASURES[key].scope: None for key in keys if key in MEASURES}
    whose = " or ".join(scope for scope in scopes if scope != "trial")
    told = any(result.horizons for result in results)
    return [
        *["Figures are means over the trials; ± is one standard error."] * (trials > 1),
        *[f"A highest mean is that of the {whose} that fares worst on average."] * bool(whose),
        *(_MEANINGS[key] for key in keys if key in _MEANINGS),
        *["T is the horizon, which only a marked policy is told."] * told,
        *{warning: None for result in results for warning in result.warnings},
    ]
