"""Random draws for all lanes at once, each lane from its own generator."""

from collections.abc import Iterator

import numpy as np

from agent_client.interface import Array, World


def uniforms(world: World) -> Iterator[Array]:
    """One uniform per lane each time, fetched in blocks: a call per lane and round is slow."""
    while True:
        yield from np.stack([rng.random(256) for rng in world.rngs], axis=1)


def betas(world: World, a: Array, b: Array) -> Array:
    """A Beta(a, b) draw for each lane and arm, as χ²(2a) / (χ²(2a) + χ²(2b)).

    NumPy's checks of the arguments cost more than the draws, and `chisquare` has the fewest.
    """
    freedoms = 2 * np.concatenate([a, b], axis=1)  # (lanes, 2 × arms)
    squares = np.array(list(map(np.random.Generator.chisquare, world.rngs, freedoms)))
    wins, losses = squares[:, : world.arms], squares[:, world.arms :]
    draws: Array = wins / (wins + losses)
    return draws
