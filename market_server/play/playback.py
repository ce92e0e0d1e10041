"""Reading a saved run round by round."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from market_server.play.engine import Engine
from market_server.play.journal import Journal, Moved
from protocol.errors import InputError


class Round(NamedTuple):
    number: int  # from 1
    arms: NDArray[np.intp]  # (agents,): each one's proposal, or PASS
    blocked: NDArray[np.bool]  # (agents,)
    rewards: NDArray[np.float64]  # (agents,)


def rounds_of(journal: Journal, trial: int, first: int = 1) -> Iterator[Round]:
    """The rounds of one trial (from 0), starting at `first`, as far as the journal goes."""
    settings = journal.header.settings
    if not 0 <= trial < settings.trials:
        raise InputError(f"there is no such trial: the run has {settings.trials}")
    batch, lane = divmod(trial, settings.lanes)
    # Lanes are independent, but a hold ends with a block in any of them, so all are played.
    engine = Engine(journal.header, batch)
    ledger = engine.ledger
    for entry in journal:
        if isinstance(entry, Moved) and entry.batch == batch:
            engine.submit(entry.seat, entry.move)
            while not engine.awaited and not engine.finished:
                before = ledger.rewards[:, lane]
                engine.advance(max(1, first - 1 - ledger.played))
                if ledger.played >= first:
                    earned = ledger.rewards[:, lane] - before
                    yield Round(
                        ledger.played, engine.arms[:, lane], engine.blocked[:, lane], earned
                    )
