"""The market, and the server that plays it."""

from importlib.util import find_spec
from pathlib import Path

# The folder of the user's script comes first on the path, before our package of this name.
_protocol = getattr(find_spec("protocol"), "origin", None)
if _protocol and not Path(_protocol).with_name("tickets.py").exists():
    raise ImportError(f"rename {_protocol}: `protocol` is part of bandit-market")
