"""Tables and progress bars. Rich is slow to load, so only what needs it imports it."""

import logging
import shutil
import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager

from market_server.showing.plain import text
from market_server.showing.table import WIDTH, Table

log = logging.getLogger(__name__)

_LINE_SECONDS = 5.0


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
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
            task = bar.add_task(escape(title), total=1)
            yield lambda share: bar.update(task, completed=share)
        return
    logged, shown = time.monotonic(), 0

    def report(share: float) -> None:
        nonlocal logged, shown
        if int(100 * share) != shown and time.monotonic() - logged >= _LINE_SECONDS:
            logged, shown = time.monotonic(), int(100 * share)
            log.info("%s: %d%%", title, shown)

    yield report
