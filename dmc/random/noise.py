"""The noise of a mutation step: drawn as it is needed, or laid out beforehand by SQMC."""

from typing import TypeAlias

from dmc.random.stream import draw_normals, draw_uniform
from dmc.simd.jit import inline
from dmc.simd.memory import Array, load
from dmc.simd.packs import LANES, Pack

# A stream's state, and either no points or a row of normals and a row of uniforms.
Noise: TypeAlias = tuple[Array, Array]


@inline
def normals(noise: Noise, i: int) -> tuple[Pack, Pack]:
    """G for the two packs of walkers that start at i."""
    state, points = noise
    if len(points):
        return load(points[0], i), load(points[0], i + LANES)
    return draw_normals(state)


@inline
def uniforms(noise: Noise, i: int) -> Pack:
    """U for the pack of walkers that starts at i."""
    state, points = noise
    return load(points[1], i) if len(points) else draw_uniform(state)
