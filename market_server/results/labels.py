"""What policies and markets are called in tables and figures. No path shows."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

_FOLDERS = re.compile(r"""(?<![^\s'"=])[^\s'"=]*/""")
_FOLDERS_IN_A_VALUE = re.compile(r"=(?=[/~]|\.\.?/|[A-Za-z]:\\)[^,=]*[/\\]")  # ε=1/T is no path
_MARKET_FILE = re.compile(r"^[/~]|\.[A-Za-z]\w{1,4}(,|$)")


def policy_label(spec: str) -> str:
    """A policy file, or a command's program and arguments, without their folders."""
    if spec.startswith("exec:"):
        return _FOLDERS.sub("", re.sub(r"'/[^']*/", "'", spec.removeprefix("exec:")))
    path, suffix, rest = spec.partition(".py:")
    return re.split(r"[/\\]", path)[-1] + suffix + rest if suffix else spec


def without_folders(label: str) -> str:
    """For a policy with a parameter that names a file."""
    return _FOLDERS_IN_A_VALUE.sub("=", label)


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
