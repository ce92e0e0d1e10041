"""How tables and figures name a run."""

from collections import Counter
from pathlib import PurePath

from market_server.result import Result


def policy_label(spec: str) -> str:
    """A policy file's name without its folders."""
    path, suffix, rest = spec.partition(".py:")
    return PurePath(path).name + suffix + rest if suffix else spec


def run_label(result: Result) -> str:
    """The policies, always with the feedback level: results at different levels are unlike."""
    counts = Counter(map(policy_label, result.policies.values()))
    names = [name if len(counts) == 1 else f"{n} × {name}" for name, n in counts.items()]
    return f"{', '.join(names)} ({result.settings.feedback} feedback)"


def size_label(result: Result) -> str:
    agents, arms = result.market.means.shape
    sizes = (agents, "agent"), (arms, "arm"), (result.rounds_played, "round")
    return ", ".join(
        f"{count:,} {noun}{'s' * (count != 1)}"
        for count, noun in (*sizes, (result.trials_played, "trial"))
    )
