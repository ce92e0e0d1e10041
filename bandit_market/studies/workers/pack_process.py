"""A whole pack in one process, so that in-process packs can use several cores.

It reads its orders from standard input, and reports on standard output: shares of progress, and
last an error or a list that holds the answer.
"""

from bandit_market.launch.children import parent_pipes
from protocol.errors import InputError, RunError

_STEP = 0.01


def main() -> None:
    orders, reports = parent_pipes()
    work, pack = orders.recv()
    reported = 0.0

    def report(share: float) -> None:
        nonlocal reported
        if share >= reported + _STEP:
            reports.send(reported := share)

    try:
        reports.send([work(pack, True, report)])
    except (InputError, RunError) as error:
        reports.send(error)


if __name__ == "__main__":
    main()
