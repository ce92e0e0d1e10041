"""What a policy is called in tables and figures, unless its user names it. No path shows."""

import re

_FOLDERS = re.compile(r"""(?<![^\s'"=])[^\s'"=]*/""")


def policy_label(spec: str) -> str:
    """A policy file, or a command's program and arguments, without their folders."""
    if spec.startswith("exec:"):
        return _FOLDERS.sub("", re.sub(r"'/[^']*/", "'", spec.removeprefix("exec:")))
    path, suffix, rest = spec.partition(".py:")
    return re.split(r"[/\\]", path)[-1] + suffix + rest if suffix else spec
