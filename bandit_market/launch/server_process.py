"""The server process of a local run.

It reads its orders from standard input, where no agent can see them, and reports on standard
output: its endpoint, then shares of progress, and last a result or an error.
"""

import logging

from bandit_market.launch.children import parent_pipes
from market_server.play.run import Run
from market_server.serving.loop import Service
from market_server.serving.router import Listener
from market_server.serving.signals import stop_signals
from protocol.errors import InputError, RunError


def main() -> None:
    logging.disable()  # the launcher does the talking
    orders, reports = parent_pipes()
    job, endpoint, claims = orders.recv()
    try:
        with (
            stop_signals() as stop,
            job.open_journal() as journal,
            Listener(endpoint, len(claims)) as listener,
        ):
            run = Run(journal)
            service = Service(run, listener, claims)
            if needs_agents := not run.finished:
                reports.send(listener.endpoint)
                # Starting many interpreters on few cores takes a while, however short the time-out.
                service.play(job.timeout, max(job.timeout, 10 + len(claims)), reports.send, stop)
            result = job.conclude(run)
            if run.finished and needs_agents:
                service.dismiss()
            reports.send(result)
    except (InputError, RunError) as error:
        reports.send(error)
    except OSError as error:
        reports.send(RunError(str(error)))


if __name__ == "__main__":
    main()
