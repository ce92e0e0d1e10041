"""An option is declared once, as a field of the frozen dataclass that holds and checks its value.

Its flag, its Compose variable, its key in a study, its part in a kept cell's identity and its
caption all follow from that declaration.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Option:
    name: str  # the keyword in Python, and the key in a study
    field: str  # of the dataclass
    kind: type  # int, float, bool or str
    default: Any  # None if the option is unset until the user gives it
    help: str
    unset: str | None  # what happens without it, if that is not one fixed value
    metavar: str | None
    choices: Sequence[str]
    takes_function: bool  # whether the user's own function may stand in place of a choice
    repeated: bool  # if so, its value is a dictionary
    per_market: bool  # whether each market of a study may have its own value
    caption: str | None  # a word for it in tables and figures
    decides_result: bool  # false if it changes only the speed or the way of running

    @property
    def flag(self) -> str:
        return flag_of(self.name)


class Default(int):
    """A whole number in a signature, which can be told from the same number given by the user."""


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def option(
    kind: type,
    help: str,
    *,
    default: Any = MISSING,
    unset: str | None = None,
    name: str | None = None,
    metavar: str | None = None,
    choices: Sequence[str] = (),
    takes_function: bool = False,
    repeated: bool = False,
    per_market: bool = False,
    caption: str | None = None,
    decides_result: bool = True,
) -> Any:
    """Declare a dataclass field as an option. `name` is what users call it, if not the field's."""
    declared = {
        "name": name,
        "kind": kind,
        "default": None if unset or default is MISSING else default,
        "help": help,
        "unset": unset,
        "metavar": metavar,
        "choices": choices,
        "takes_function": takes_function,
        "repeated": repeated,
        "per_market": per_market,
        "caption": caption,
        "decides_result": decides_result,
    }
    if repeated:
        return dataclasses.field(default_factory=dict, hash=False, metadata={"option": declared})
    return dataclasses.field(default=default, metadata={"option": declared})


def options_of(*holders: type) -> list[Option]:
    """The options that these dataclasses declare, in order."""
    found = []
    for holder in holders:
        for field in dataclasses.fields(holder):
            if declared := field.metadata.get("option"):
                names = {"name": declared["name"] or field.name, "field": field.name}
                found.append(Option(**declared | names))
    return found


def values_for(holder: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that build a dataclass, from those of its options that are given.

    A public function names each option in its signature, and passes its `locals()` here.
    """
    return {
        option.field: given[option.name]
        for option in options_of(holder)
        if not isinstance(given.get(option.name), Default | None)
    }
