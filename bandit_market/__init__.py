"""Bandit learning in matching markets. The names of api.py are this package's; see docs/api.md.

They load on first use, so that `--help` and the server process start without them.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

import market_server  # noqa: F401 - it says so if a protocol.py of the user's hides ours

if TYPE_CHECKING:
    from bandit_market.api import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name.isidentifier() and find_spec(f"{__name__}.{name}"):
            return import_module(f"{__name__}.{name}")
        api = import_module(f"{__name__}.api")
        if name not in ("__all__", *api.__all__):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(api, name)

    def __dir__() -> list[str]:
        return [*globals(), *__getattr__("__all__")]
