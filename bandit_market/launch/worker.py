"""Calling one of our functions in a fresh process.

That process reports shares of progress, and last an error or a list that holds the answer.
"""

import os
import sys
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from multiprocessing.connection import Connection
from subprocess import TimeoutExpired
from typing import NoReturn, TypeVar

from bandit_market.launch.children import Children, delegate, orders_and_reports
from bandit_market.launch.processes import EXIT_SECONDS_AFTER_FAILURE
from market_server.cli.terminal import Progress
from protocol.errors import InputError, RunError

A = TypeVar("A")
T = TypeVar("T")

WATCH_SECONDS = 0.2
_STEP = 0.01  # of progress, between two reports


_reports: Connection  # in the child


def call_in_a_child(
    work: Callable[[A, Progress], T],
    argument: A,
    progress: Progress,
    name: str,
    *,
    unseen: bool = False,
    wait: Callable[[], object] | None = None,
) -> T:
    """`progress` may raise CancelledError to end it. The work begins when `wait` returns.

    What it prints is passed on, and its policies may save as it ends, unless it is to be `unseen`.
    """
    module, orders = "bandit_market.launch.worker", (work, argument)
    options = {"environment": {"PYTHONBREAKPOINT": "0"}} if unseen else {"echo": _echo}
    with (
        Children(replay=unseen) as children,
        delegate(children, module, orders, name, wait, **options) as (child, reports),
    ):
        share = 0.0
        while True:
            report = reports.recv() if reports.poll(WATCH_SECONDS) else share
            if isinstance(report, Exception):
                raise report
            if isinstance(report, list):
                answer: T = report[0]
                return answer
            try:
                progress(share := report)
            except CancelledError:
                if unseen:
                    raise
                child.process.terminate()  # so that its policies can save
                with suppress(TimeoutExpired):
                    child.process.wait(EXIT_SECONDS_AFTER_FAILURE)
                raise


def _echo(text: str) -> None:
    with suppress(OSError, ValueError):  # our own output may be closed
        sys.stderr.write(text)


def answer_and_exit(answer: object) -> NoReturn:
    """In the child: end at once, with no `finally` block and no exit handler."""
    _reports.send([answer])
    os._exit(0)


def main() -> None:
    global _reports
    (work, argument), _reports = orders_and_reports()
    reported = 0.0

    def report(share: float) -> None:
        nonlocal reported
        if share >= reported + _STEP:
            reported = share
            _reports.send(share)

    try:
        _reports.send([work(argument, report)])
    except (InputError, RunError) as error:
        _reports.send(error)
    except KeyboardInterrupt:
        _reports.send(RunError("its process was stopped by a signal"))


if __name__ == "__main__":
    import bandit_market.launch.worker  # the copy that `work` imports too

    bandit_market.launch.worker.main()
