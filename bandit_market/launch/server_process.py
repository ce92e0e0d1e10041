"""The server process of a local run.

It reads its orders from standard input, where no agent can see them, and reports on standard
output: its endpoint, then shares of progress, and last an error, or each run's result and the rest.
"""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from bandit_market.launch.children import orders_and_reports
from market_server.serving.listener import Listener
from market_server.serving.loop import Service, stop_signals
from protocol.errors import InputError, RunError
from protocol.usercode.tracebacks import relaying_warnings


def main() -> None:
    logging.disable()  # the launcher does the talking
    (job, endpoint, claims), reports = orders_and_reports()
    warnings: list[str] = []
    # The agents hear `end` last, so that the launcher never takes their exit for a failure.
    with stop_signals() as stop, relaying_warnings(warnings.append), ExitStack() as afterwards:
        last: Sequence[object]
        try:
            listener = afterwards.enter_context(Listener(endpoint, len(claims)))
            with job.open_journal() as journal:
                run = job.begin(journal)
                service = Service(run, listener, claims)
                if not run.finished:
                    if not job.is_replay:
                        afterwards.callback(service.dismiss)
                    reports.send(listener.endpoint)
                    # Many interpreters on few cores start slowly, however short the time-out.
                    to_join = max(job.execution.timeout, 10 + len(claims))
                    service.play(job.execution.timeout, to_join, reports.send, stop)
                played = job.conclude(run).with_notices(warnings)
                last = [*played.results, replace(played, results=[])]
        except (InputError, RunError) as error:
            last = [error]
        except OSError as error:
            last = [RunError(str(error))]
        for report in last:  # one by one, since sending makes copies on both sides
            reports.send(report)


if __name__ == "__main__":
    main()
