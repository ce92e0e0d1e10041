"""How tables and figures name a run."""

from collections import Counter
from collections.abc import Iterable

from market_server.markets.names import counted
from market_server.results.result import Result


def run_label(result: Result) -> str:
    """The policies, always with the feedback level: results at different levels are unlike."""
    counts = Counter(result.labels.values())
    names = [name if len(counts) == 1 else f"{n} × {name}" for name, n in counts.items()]
    return f"{', '.join(names)} ({result.settings.feedback} feedback)"


def level_labels(results: Iterable[Result]) -> list[str]:
    """A line for each feedback level, with the policies that were played at it."""
    levels: dict[str, set[str]] = {}
    for result in results:
        names = {label.partition(":")[0] for label in result.labels.values()}
        levels.setdefault(result.settings.feedback, set()).update(names)
    return [f"{level} feedback: {', '.join(sorted(names))}" for level, names in levels.items()]


def size_label(result: Result) -> str:
    agents, arms = result.market.means.shape
    return f"{counted(agents, 'agent')}, {counted(arms, 'arm')}, {trials_label(result)}"


def trials_label(result: Result) -> str:
    return f"{counted(result.rounds_played, 'round')}, {counted(result.trials_played, 'trial')}"
