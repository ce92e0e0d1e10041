"""A result in the terminal. Rich is slow to load, so only what needs it imports it."""

import json
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from market_server.captions import policy_label, run_label, size_label
from market_server.result import Result
from market_server.result_files import summary_of

log = logging.getLogger(__name__)

_LINE_SECONDS = 5.0


def show_result(result: Result, as_json: bool) -> None:
    if as_json:
        print(json.dumps(summary_of(result), indent=2))
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table

    mixed = len(set(result.policies.values())) > 1
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in ("agent", *["policy"] * mixed, "stable arm", "ended on"):
        table.add_column(heading, overflow="fold")
    for heading in ("regret", "25–75%", "collision\nregret"):
        table.add_column(heading, justify="right", no_wrap=True)
    collisions = result.collision_regret
    for agent, regret in result.regret.items():
        ending = result.ended_on[agent]
        table.add_row(
            agent,
            *[policy_label(result.policies[agent])] * mixed,
            result.stable_match[agent] or "none",
            f"{ending.arm or 'none'} ({ending.share:.0%})",
            f"{regret.mean:z,.1f}",
            f"{regret.q25:z,.0f} to {regret.q75:z,.0f}",
            f"{collisions[agent].mean:z,.1f}",
        )
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(f"{run_label(result)}: {size_label(result)}{' so far' * (not result.finished)}")
    console.print(table)
    if result.settled is not None:
        console.print(f"settled  {result.settled:.1%} of the last tenth was spent on stable arms")
    console.print(f"digest   {result.digest}", soft_wrap=True)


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
