"""An extension of Griffe, which reads the docstrings for the API reference."""

from typing import Any

import griffe


class UntypedArguments(griffe.Extension):
    """Each docstring says in words what an argument may be. Its annotation can fill five lines."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        for parameter in func.parameters:
            parameter.annotation = None
        if "numpy" in str(func.returns) or "Generator" in str(func.returns):
            func.returns = None
