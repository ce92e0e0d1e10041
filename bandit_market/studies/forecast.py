"""How long packs will take, from a short trial of each kind."""

import time
from collections.abc import Sequence
from contextlib import suppress

from bandit_market.studies.executors import Executor
from bandit_market.studies.packs import Pack, play_pack
from market_server.cli.terminal import Progress

SAMPLE_SECONDS = 1.0


class _Enough(Exception):
    """Ends a run that has been watched for long enough."""


def forecast(packs: Sequence[Pack], executor: Executor) -> float:
    """In seconds. It errs high for policies that hold, since they speed up as they go."""
    samples = list({_kind(pack): pack for pack in packs}.values())
    timed = executor.map(_extrapolate, samples, lambda share: None)
    by_kind = {_kind(pack): seconds for pack, seconds in timed}
    return max(
        sum(by_kind[_kind(pack)] for pack in packs) / executor.at_once(packs), *by_kind.values()
    )


def in_words(seconds: float) -> str:
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(2, seconds):.0f} seconds"


def _kind(pack: Pack) -> object:
    cell = pack.cells[0]
    policy = cell.spec.address.partition(":")[0]
    return policy, cell.market.means.shape, cell.settings, len(pack.cells)


def _extrapolate(pack: Pack, progress: Progress) -> float:
    """Start-up as it was, and the rest at the pace of its first moments."""
    started = time.monotonic()
    first: tuple[float, float] | None = None
    left = 0.0

    def watch(share: float) -> None:
        nonlocal first, left
        progress(share)
        now = time.monotonic()
        if first is None:
            first = (now, share) if share else None
        elif now - first[0] >= SAMPLE_SECONDS and share > first[1]:
            left = (1 - share) * (now - first[0]) / (share - first[1])
            raise _Enough

    with suppress(_Enough):
        play_pack(pack, watch)
    return time.monotonic() - started + left
