"""Random draws for all lanes at once, each lane from its own generator."""

from collections.abc import Iterator

import numpy as np

from agent_client.interface import Array, World


def uniforms(world: World) -> Iterator[Array]:
    """One uniform per lane each time, fetched in blocks: a call per lane and round is slow."""
    while True:
        yield from np.stack([rng.random(256) for rng in world.rngs], axis=1)


def betas(world: World, a: Array, b: Array) -> Array:
    """A Beta(a, b) draw for each lane and arm, as a ratio of gammas: it takes fewer checks."""
    shapes = np.stack([a, b], axis=1)  # (lanes, 2, arms)
    gammas = np.array([rng.standard_gamma(s) for rng, s in zip(world.rngs, shapes, strict=True)])
    draws: Array = gammas[:, 0] / gammas.sum(axis=1)
    return draws
