"""How long packs will take, from a short trial of each kind."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from bandit_market.studies.executors import Executor
from bandit_market.studies.packs import Pack, play_pack
from market_server.cli.terminal import Progress

# A policy may explore at a steady pace, and then hold to the end. So a pack that seems to be long
# is watched for a share of that time.
SAMPLE_SECONDS, SAMPLE_SHARE, LONGEST_SAMPLE = 2.0, 0.02, 60.0
_STEADY = 0.85  # a larger exponent differs from 1 only by noise


class _Enough(Exception):
    """Ends a run that has been watched for long enough."""


def forecast(packs: Sequence[Pack], executor: Executor) -> float:
    """In seconds."""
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
    """The time that its first moments took, and an estimate of the rest."""
    started = time.monotonic()
    shares: list[float] = []
    times: list[float] = []
    left = 0.0

    def watch(share: float) -> None:
        nonlocal left
        progress(share)
        if share <= (shares[-1] if shares else 0):
            return
        shares.append(share)
        times.append(time.monotonic())
        watched = times[-1] - times[0]
        if watched < SAMPLE_SECONDS or share < min(4 * shares[0], 0.5):
            return
        estimate = _time_left(shares, times)
        if watched >= min(SAMPLE_SHARE * estimate, LONGEST_SAMPLE):
            left = estimate
            raise _Enough

    with suppress(_Enough):
        play_pack(pack, watch)
    return time.monotonic() - started + left


def _time_left(shares: list[float], times: list[float]) -> float:
    """Time grows as a power of the rounds: 1 at a steady pace, and less if holds get longer."""
    step = math.sqrt(min(shares[-1] / shares[0], 16))
    marks = np.log([shares[-1] / step**2, shares[-1] / step, shares[-1]])
    earlier, later = np.diff(np.interp(marks, np.log(shares), times))
    exponent = max(0.1, math.log(later / earlier, step))
    if exponent > _STEADY:
        exponent = 1
    return float(later * (shares[-1] ** -exponent - 1) / (1 - step**-exponent))
