"""What figures say of a run."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from market_server.markets.names import counted
from market_server.results.labels import policy_label, told_apart, without_folders
from market_server.results.result import Result


def level_labels(results: Iterable[Result]) -> list[str]:
    """A line for each feedback level, with the policies that were played at it."""
    levels: dict[str, set[str]] = {}
    for result in results:
        names = {label.partition(":")[0] for label in result.labels.values()}
        levels.setdefault(result.settings.feedback, set()).update(names)
    return [f"{level} feedback: {', '.join(sorted(names))}" for level, names in levels.items()]


def policy_names(results: Mapping[str, Result]) -> dict[str, str]:
    """For results by label or by policy text: what to call each. No two are called alike."""
    names: dict[str, str] = {}
    for key, result in results.items():
        unlabelled = not key or key in result.policies.values()
        names[key] = without_folders(_usual_policy(result) if unlabelled else policy_label(key))
    return told_apart(names)


def line_label(name: str, result: Result, among: Sequence[Result]) -> str:
    """A name, with who deviates and all that makes its line unlike the others."""
    deviating: dict[str, list[str]] = {}
    for agent, policy in deviators(result).items():
        deviating.setdefault(policy, []).append(agent)
    for policy, agents in deviating.items():
        name += f"; {_some(agents)} deviate{'s' * (len(agents) == 1)} to {policy}"
    notes = [f"{result.settings.feedback} feedback"]
    if len(result.horizons) == len(result.labels):
        notes.append("knows the horizon")
    elif result.horizons:
        notes.append(f"horizon known to {_some(list(result.horizons))}")
    notes += [note for note in _model(result) if note not in _shared_model(among)]
    return f"{name} ({', '.join(notes)})"


def deviators(result: Result) -> dict[str, str]:
    """The agents that do not play what most play, with what they play."""
    usual = _usual_policy(result)
    return {agent: without_folders(own) for agent, own in result.labels.items() if own != usual}


def setting_label(results: Sequence[Result], trial: int | None = None) -> str:
    """What a figure says of all its lines."""
    sizes = {
        "agent": [len(result.market.agents) for result in results],
        "arm": [len(result.market.arms) for result in results],
        "round": [result.rounds_played for result in results],
        "trial": [result.trials_played for result in results],
    }
    parts = [
        f"{min(numbers):,} to " * (len(set(numbers)) > 1) + counted(max(numbers), noun)
        for noun, numbers in sizes.items()
    ]
    if trial:
        parts[-1] = f"trial {trial}"
    return ", ".join(parts + _shared_model(results))


def _usual_policy(result: Result) -> str:
    return Counter(result.labels.values()).most_common(1)[0][0]


def _some(agents: Sequence[str]) -> str:
    more = f" and {len(agents) - 4} more" * (len(agents) > 4)
    return f"agent{'s' * (len(agents) > 1)} {', '.join(agents[:4])}{more}"


def _model(result: Result) -> list[str]:
    settings = result.settings
    learning = [f"arms learn by {settings.arm_policy}"] * (settings.arm_policy != "known")
    return ["fresh markets"] * settings.fresh_markets + learning


def _shared_model(results: Sequence[Result]) -> list[str]:
    return [note for note in _model(results[0]) if all(note in _model(each) for each in results)]
