"""Prints the public signatures and the commands' flags, as JSON. A release stores its own."""

import inspect
import io
import json
import re
import sys
from contextlib import redirect_stdout, suppress
from importlib import import_module
from importlib.metadata import entry_points

PROGRAMS = "bandit-market", "market-server", "market-agent"
DOCUMENTED = {
    "bandit_market.bounds": ["phased_etc_log10", "ucb_d4_terms"],
    "bandit_market.timeline": ["draw_timeline"],
}


def signatures():
    """By dotted name: each parameter's name, kind and default. None for what has no signature."""
    exported = {name: import_module(name).__all__ for name in ("bandit_market", "agent_client")}
    return {
        f"{module}.{name}": parameters_of(getattr(import_module(module), name))
        for module, names in (exported | DOCUMENTED).items()
        for name in names
    }


def parameters_of(value):
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in parameters
        if not each.name.startswith("_")
    ]


def help_of(program, *words):
    (script,) = entry_points(group="console_scripts", name=program)
    sys.argv = [program, *words, "--help"]
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) as out, suppress(SystemExit):
        script.load()()
    out.seek(0)
    return out.read()


def flags(*command):
    """By command, with those below it: each flag, and whether it takes a value."""
    text = help_of(*command)
    found = {}
    for names, value in re.findall(r"^  (-[\w-]+(?:(?:, | / )-[\w-]+)*)( \S)?", text, re.M):
        found |= dict.fromkeys(re.split(", | / ", names), bool(value))
    commands = {" ".join(command): found}
    if "COMMAND [ARGS]" in text:
        for name in re.findall(r"^  ([a-z][\w-]*)  ", text.partition("\nOptions:")[2], re.M):
            commands |= flags(*command, name)
    return commands


if __name__ == "__main__":
    commands = {name: found for program in PROGRAMS for name, found in flags(program).items()}
    print(json.dumps({"signatures": signatures(), "flags": commands}))
