"""Random choices that go into making a market, as opposed to playing it."""

from numbers import Integral

import numpy as np

from market_server.markets.names import quote
from protocol.errors import InputError


def stream(seed: int, purpose: str) -> np.random.Generator:
    """A generator that is independent of those for other purposes under the same seed."""
    if not isinstance(seed, Integral) or not 0 <= int(seed) < 2**128:
        raise InputError(f"a seed is a whole number from 0 to 2^128 - 1, not {quote(seed)}")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(purpose.encode())))
