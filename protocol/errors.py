"""The three ways in which things go wrong."""


class InputError(ValueError):
    """The user's file, option or argument cannot be used. Commands exit with 2."""


class RunError(RuntimeError):
    """A run could not finish. Commands exit with 1."""


class ProtocolError(RunError):
    """The peer broke a rule of docs/protocol.md."""

    def __init__(self, rule: str, detail: str) -> None:
        super().__init__(rule, detail)
        self.rule = rule
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.detail} (rule {self.rule} in docs/protocol.md)"
