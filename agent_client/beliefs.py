"""What an agent makes of its estimates: posterior draws, bounds, and whether it is sure."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from agent_client.draws import betas, normals
from agent_client.estimates import Estimates, ranked
from agent_client.interface import Array, World

_FIRST = 1e300  # above any draw, yet finite, so that a shortlist can still rule the arm out


def posterior_draws(
    world: World,
    estimates: Estimates,
    sigma: float | None,
    beta: Callable[[Array, Array], Array] | None = None,
) -> Iterator[Array]:
    """Each time, a draw for each lane and arm from the posterior of the estimates as they stand.

    That is N(m, σ²/n) with untried arms first, or without a sigma the Beta, which `beta` draws.
    """
    beta, noise = beta or partial(betas, world), normals(world)
    while True:
        if sigma is None:
            yield beta(*estimates.posterior())
        else:
            spread = sigma / np.sqrt(np.maximum(estimates.matches, 1))
            yield np.where(estimates.matches < 1, _FIRST, estimates.means() + spread * next(noise))


def bounds(estimates: Estimates, z: Array, sigma: float | None) -> Array:
    """(lanes, arms): each mean's confidence bound at z standard errors, with untried arms first.

    That is m + z·sigma/√n, or without a sigma Wilson's bound, which is for rewards in [0, 1].
    """
    n, m = np.maximum(estimates.matches, 1), estimates.means()
    if sigma is None:
        m, shift = m.clip(0, 1), z * z / n
        bound = (m + shift / 2 + z * np.sqrt((m * (1 - m) + shift / 4) / n)) / (1 + shift)
    else:
        bound = m + z * sigma / np.sqrt(n)
    return np.where(estimates.matches < 1, _FIRST, bound)


def apart(means: Array, radius: Array, best: int | None = None) -> Array:
    """Whether the intervals m ± radius, along the last axis, are all apart.

    With `best`, only that many need be apart from each other and above all the rest.
    """
    order = ranked(means)
    lower = np.take_along_axis(means - radius, order, axis=-1)
    upper = np.take_along_axis(means + radius, order, axis=-1)
    highest_below = np.maximum.accumulate(upper[..., :0:-1], axis=-1)[..., ::-1]
    return np.asarray((lower[..., :-1] > highest_below)[..., :best].all(axis=-1))
