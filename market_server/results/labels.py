"""What policies, markets and settings are called in tables and figures. No path shows."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from market_server.options import options_of
from market_server.play.settings import Settings

_FOLDERS = re.compile(r"""(?<![^\s'"=])[^\s'"=]*/""")
_FOLDERS_IN_A_VALUE = re.compile(r"=(?=[/~]|\.\.?/|[A-Za-z]:\\)[^,=]*[/\\]")  # ε=1/T is no path
_LONG_NUMBER = re.compile(r"(?<==)-?\d+\.\d{13,}(?=,|$)")
_MARKET_FILE = re.compile(r"^[/~]|\.[A-Za-z]\w{1,4}(,|$)")
SETTING = re.compile(r"[:,](\w+)=([^,]*)")  # a parameter in the text of a policy or a function
_SAID_ELSEWHERE = ("rounds", "trials", "seed", "feedback", "only_trial")


def policy_label(spec: str) -> str:
    """A policy file, or a command's program and arguments, without their folders."""
    if spec.startswith("exec:"):
        return _FOLDERS.sub("", re.sub(r"'/[^']*/", "'", spec.removeprefix("exec:")))
    path, suffix, rest = spec.partition(".py:")
    return re.split(r"[/\\]", path)[-1] + suffix + rest if suffix else spec


def for_display(label: str) -> str:
    """Its parameters lose a file's folders, and the last digits of 0.30000000000000004."""
    label = _LONG_NUMBER.sub(lambda found: f"{float(found[0]):.12g}", label)
    return _FOLDERS_IN_A_VALUE.sub("=", label)


def policy_name(key: str, policies: Mapping[str, str], labels: Mapping[str, str]) -> str:
    """What a run is called, given its key among other runs and its agents' policies and labels.

    A key that is not a policy's text is the user's label. Else it is what most agents play.
    """
    if key and key not in policies.values():
        return for_display(policy_label(key))
    return for_display(_usual(labels))


def deviators(labels: Mapping[str, str]) -> dict[str, str]:
    """The agents that do not play what most agents play, with what they play."""
    usual = _usual(labels)
    return {agent: for_display(own) for agent, own in labels.items() if own != usual}


def with_deviators(name: str, labels: Mapping[str, str]) -> str:
    """Such as `ca-ucb; agent a deviates to etgs`."""
    by_policy: dict[str, list[str]] = {}
    for agent, policy in deviators(labels).items():
        by_policy.setdefault(policy, []).append(agent)
    for policy, agents in by_policy.items():
        verb = "deviates" if len(agents) == 1 else "deviate"
        name += f"; {_some(agents)} {verb} to {policy}"
    return name


def horizon_note(horizon: int, rounds: int) -> str:
    """A policy that is told the horizon has an advantage, so its label says so."""
    return "knows T" if horizon == rounds else f"told T={horizon:,}"


def horizon_notes(horizons: Mapping[str, int], agents: int, rounds: int) -> list[str]:
    """The same for a whole run, with the agents' names unless all were told the same."""
    told: dict[str, list[str]] = {}
    for agent, horizon in horizons.items():
        told.setdefault(horizon_note(horizon, rounds), []).append(agent)
    return [note if len(who) == agents else f"{_some(who)}: {note}" for note, who in told.items()]


def model_captions(settings: Settings, model: Mapping[str, str]) -> list[str]:
    """The user's own functions and their parameters, and the settings that were changed."""
    captions = []
    for role, text in model.items():
        label = function_label(text)
        what, function = role.replace("_", " "), SETTING.sub("", label)
        captions.append(f"custom {what}" if function == role else f"{what} {function}")
        for name, value in SETTING.findall(label):
            if role != "market" or name not in ("agents", "arms"):  # every title has the size
                captions.append(f"{name} {value}")
    for option in options_of(Settings):
        value = getattr(settings, option.field)
        if not option.caption or option.name in (*_SAID_ELSEWHERE, *model):
            continue
        if value == option.default:
            continue
        if option.kind is bool:
            captions.append(option.caption if value else f"no {option.caption}")
        elif option.name == "arm_policy" and value in option.choices:
            captions.append(f"arms learn by {value}")
        else:
            captions.append(f"{option.caption} {function_label(value)}")
    return captions


def function_label(function: object) -> str:
    """The text of a user's function, without its folders."""
    return for_display(policy_label(str(function)))


def shared(lists: Sequence[Sequence[str]]) -> list[str]:
    """The captions that are in every list."""
    return [caption for caption in lists[0] if all(caption in each for each in lists)]


def market_label(name: str) -> str:
    """A market that is named after its file, without the folders. Options may follow the file."""
    return (re.split(r"[/\\]", name)[-1] or name) if _MARKET_FILE.search(name) else name


def market_labels(names: Iterable[str]) -> dict[str, str]:
    return told_apart({name: market_label(name) for name in names})


def told_apart(labels: Mapping[str, str]) -> dict[str, str]:
    """Labels that are alike, as for files of one name in two folders, are numbered in order."""
    counts, seen, apart = Counter(labels.values()), Counter[str](), {}
    for key, label in labels.items():
        seen[label] += 1
        apart[key] = label if counts[label] == 1 else f"{label} ({seen[label]})"
    return apart


def file_name(name: str) -> str:
    """The name itself where every file system allows it; else a likeness, with a hash."""
    likeness = re.sub(r"[^a-z0-9=,.-]+", "_", name.lower())[-80:].strip(".-")
    if likeness == name:
        return name
    return f"{likeness}_{hashlib.sha256(json.dumps(name).encode()).hexdigest()[:8]}"


def _usual(labels: Mapping[str, str]) -> str:
    return Counter(labels.values()).most_common(1)[0][0]


def _some(agents: Sequence[str]) -> str:
    if len(agents) == 1:
        return f"agent {agents[0]}"
    more = f" and {len(agents) - 4} more" if len(agents) > 4 else ""
    return f"agents {', '.join(agents[:4])}{more}"
