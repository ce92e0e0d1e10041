"""The three ways in which things go wrong."""

import re
from collections.abc import Callable, Sequence


class InputError(ValueError):
    """The user's file, option or argument cannot be used. Commands exit with 2.

    Attributes:
        options: The options that the message names, such as `("fresh_markets",)`. The message
            spells them as flags.
    """

    def __init__(self, *args: object, options: Sequence[str] = ()) -> None:
        super().__init__(*args)
        self.options = tuple(options)

    def at(self, place: object) -> "InputError":
        """The same error, with a file, row or key in front."""
        return InputError(f"{place}: {self}", options=self.options)

    def reworded(self, spell: Callable[[str], str]) -> "InputError":
        """The same error for a place where options are not flags, such as a study file."""
        message = str(self)
        for name in self.options:
            flag = "--" + name.replace("_", "-")
            message = spell(name).join(re.split(rf"{flag}(?![\w-])", message))
        return InputError(message)


class RunError(RuntimeError):
    """A run could not finish. Commands exit with 1.

    Attributes:
        trial: The trial in which a policy failed, counted from 1, if that is known.
    """

    trial: int | None = None


class ProtocolError(RunError):
    """The peer broke a rule of docs/protocol.md."""

    def __init__(self, rule: str, detail: str) -> None:
        super().__init__(rule, detail)
        self.rule = rule
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.detail} (rule {self.rule} in docs/protocol.md)"
