"""Random draws for all lanes at once, each lane from its own generator."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from agent_client.interface import Array, World

Generator = np.random.Generator


def uniforms(world: World) -> Iterator[Array]:
    """Draw random numbers for all lanes at once, each lane from its own generator.

    Args:
        world: The policy's world.

    Returns:
        An iterator. Each `next` gives (lanes,) numbers that are uniform on [0, 1).
    """
    return _blocks(world, Generator.random, (256,))


def normals(world: World) -> Iterator[Array]:
    """One standard normal per lane and arm each time."""
    return _blocks(world, Generator.standard_normal, (1 + 512 // world.arms, world.arms))


def _blocks(world: World, draw: Callable[..., Array], block: tuple[int, ...]) -> Iterator[Array]:
    """Each lane's rows of a block in turn: a call per lane and round would be slow."""
    # The spare row keeps the lanes from lying a power of two apart, which the cache dislikes.
    drawn = np.empty((world.lanes, block[0] + 1, *block[1:]))[:, :-1]
    while True:
        for rng, rows in zip(world.rngs, drawn, strict=True):
            draw(rng, out=rows)
        yield from drawn.swapaxes(0, 1).copy()


class Betas:
    """Beta(a, b) draws for each lane and arm, where a, b ≥ 1, with no call for each lane.

    Each is a ratio of gammas, by one try of Marsaglia and Tsang's method on numbers fetched in
    blocks. The few tries that it rejects are drawn afresh from the lane's generator.
    """

    def __init__(self, world: World) -> None:
        self._rngs = world.rngs
        block = (1 + 256 // world.arms, 2, world.arms)
        self._normals = _blocks(world, Generator.standard_normal, block)
        self._exponentials = _blocks(world, Generator.standard_exponential, block)

    def __call__(self, a: Array, b: Array) -> Array:
        shapes = np.stack([a, b], axis=1)  # (lanes, 2, arms)
        x, d = next(self._normals), shapes - 1 / 3
        root = np.maximum(1 + x / np.sqrt(9 * d), 1e-100)  # so small a root is always rejected
        v = root * root * root
        gammas = d * v
        rejected = np.nonzero(x * x / 2 + d * (1 - v + np.log(v)) < -next(self._exponentials))
        again = zip(rejected[0].tolist(), shapes[rejected].tolist(), strict=True)
        gammas[rejected] = [self._rngs[lane].standard_gamma(shape) for lane, shape in again]
        draws: Array = gammas[:, 0] / (gammas[:, 0] + gammas[:, 1])
        return draws


def betas(world: World, a: Array, b: Array) -> Array:
    """A Beta(a, b) draw for each lane and arm, as χ²(2a) / (χ²(2a) + χ²(2b)).

    It makes a call for each lane, so `Betas` is faster. But released digests rest on these draws.
    """
    freedoms = 2 * np.concatenate([a, b], axis=1)  # (lanes, 2 × arms)
    squares = np.array(list(map(Generator.chisquare, world.rngs, freedoms.view(_Positive))))
    wins, losses = squares[:, : world.arms], squares[:, world.arms :]
    draws: Array = wins / (wins + losses)
    return draws


class _Positive(np.ndarray):
    """Numbers known to be above 0. NumPy asks `any(x <= 0)` of them, and is told no at once.

    That check would cost several times as much as the draws. Any other question is passed on.
    """

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.less_equal:
            return _NONE
        return getattr(ufunc, method)(*map(np.asarray, inputs), **options)

    def __array_function__(self, function: Any, *call: Any) -> Any:
        return False if function is np.any else super().__array_function__(function, *call)


_NONE = np.zeros(0, bool).view(_Positive)
