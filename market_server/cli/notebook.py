"""A progress bar in a notebook. It is plain HTML, and needs no widget."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

Progress = Callable[[float], None]

_QUIET_SECONDS = 2.0  # a run that ends sooner shows none
_REFRESH_SECONDS = 0.25


@contextmanager
def progress_display(given: Progress | None = None) -> Iterator[Progress]:
    """The caller's own `progress`, or else a bar in a notebook, and nothing in a script."""
    ipython: Any = sys.modules.get("IPython")
    if given or not (ipython and hasattr(ipython.get_ipython(), "kernel")):
        yield given or (lambda share: None)
        return
    began = monotonic()
    due, bar = began + _QUIET_SECONDS, None

    def report(share: float) -> None:
        nonlocal due, bar
        if (now := monotonic()) < due:
            return
        due, words = now + _REFRESH_SECONDS, f"playing: {share:.0%}, {now - began:,.0f} s"
        html = f'<progress value="{share:.3f}"></progress> {words}'
        shown = {"text/html": html, "text/plain": words}
        if bar:
            bar.update(shown, raw=True)
        else:
            bar = ipython.display.display(shown, raw=True, display_id=True)

    try:
        yield report
    finally:
        if bar:
            bar.update({"text/html": "", "text/plain": ""}, raw=True)
