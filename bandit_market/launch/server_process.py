"""The server process of a local run.

It reads its orders from standard input, where no agent can see them, and reports on standard
output: its endpoint, then shares of progress, and last each run's result or an error.
"""

import logging
from collections.abc import Sequence
from contextlib import ExitStack

from bandit_market.launch.children import parent_pipes
from market_server.serving.listener import Listener
from market_server.serving.loop import Service, stop_signals
from protocol.errors import InputError, RunError


def main() -> None:
    logging.disable()  # the launcher does the talking
    orders, reports = parent_pipes()
    job, endpoint, claims = orders.recv()
    # The agents hear `end` last, so that the launcher never takes their exit for a failure.
    with stop_signals() as stop, ExitStack() as afterwards:
        last: Sequence[object]
        try:
            listener = afterwards.enter_context(Listener(endpoint, len(claims)))
            with job.open_journal() as journal:
                run = job.begin(journal)
                service = Service(run, listener, claims)
                if not run.finished:
                    afterwards.callback(service.dismiss)
                    reports.send(listener.endpoint)
                    # Many interpreters on few cores start slowly, however short the time-out.
                    to_join = max(job.execution.timeout, 10 + len(claims))
                    service.play(job.execution.timeout, to_join, reports.send, stop)
                last = job.conclude(run)
        except (InputError, RunError) as error:
            last = [error]
        except OSError as error:
            last = [RunError(str(error))]
        for report in last:  # one by one, since sending makes copies on both sides
            reports.send(report)


if __name__ == "__main__":
    main()
