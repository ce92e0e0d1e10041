"""Tables and progress bars, in a terminal or a notebook. Rich is slow, so it loads on demand."""

import json
import logging
import shutil
import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from market_server.results.result import Result, run_table
from market_server.results.storage import summary_of
from market_server.tables import WIDTH, Table, text

log = logging.getLogger(__name__)

Progress = Callable[[float], None]

_LINE_SECONDS = 5.0
_QUIET_SECONDS = 2.0  # in a notebook, a run that ends sooner shows no bar
_REFRESH_SECONDS = 0.25
_DEBUGGER_EVENTS = ("builtins.breakpoint", "pdb.Pdb")


def show(table: Table) -> None:
    """Print a table whole, whatever the terminal's width and encoding."""
    width = shutil.get_terminal_size((WIDTH, 0)).columns
    print(text(table, width, getattr(sys.stdout, "encoding", None) or "utf-8"), flush=True)


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], numeric: Collection[str] = ()
) -> None:
    """A table between other lines. Columns whose headings are `numeric` are set to the right."""
    print()
    show(Table(headings, list(rows), numeric))
    print()


@contextmanager
def progress_display(title: str) -> Iterator[Callable[[float], None]]:
    """Shows a share from 0 to 1 on standard error: a bar in a terminal, else a few lines."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress as Bar

        with Bar(console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
            task = bar.add_task(escape(title), total=1)

            def make_way_for_a_debugger(event: str, arguments: object) -> None:
                if event in _DEBUGGER_EVENTS and bar.live.is_started:
                    bar.stop()

            sys.addaudithook(make_way_for_a_debugger)
            yield lambda share: bar.update(task, completed=share)
        return
    logged, shown = time.monotonic(), 0

    def report(share: float) -> None:
        nonlocal logged, shown
        if int(100 * share) != shown and time.monotonic() - logged >= _LINE_SECONDS:
            logged, shown = time.monotonic(), int(100 * share)
            log.info("%s: %d%%", title, shown)

    yield report


def without_notices(result: Result) -> Result:
    """For the table of a command that has just played, and so has logged them."""
    return replace(result, notices=())


def show_result(result: Result, as_json: bool) -> None:
    if as_json:
        print(json.dumps(summary_of(result), indent=2))
        return
    show(run_table(without_notices(result) if result.finished else result))
    print(f"digest   {result.digest}", flush=True)


@contextmanager
def notebook_progress(given: Progress | None = None) -> Iterator[Progress]:
    """The caller's own `progress`, or else a bar in a notebook, and nothing in a script."""
    ipython: Any = sys.modules.get("IPython")
    if given or not (ipython and hasattr(ipython.get_ipython(), "kernel")):
        yield given or (lambda share: None)
        return
    began = time.monotonic()
    due, bar = began + _QUIET_SECONDS, None

    def report(share: float) -> None:
        nonlocal due, bar
        if (now := time.monotonic()) < due:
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
