"""How compiled code asks a model for ψ_I, the drift and the local energy."""

from typing import NamedTuple

from dmc.simd.jit import kernel
from dmc.simd.memory import Array, aligned_zeros, call, load, store
from dmc.simd.packs import LANES
from dmc.walkers import BLOCK, POSITION, Walkers, row_count


class Evaluator(NamedTuple):
    """A model's compiled function, which general propagators call by its address.

    It is a `numba.cfunc(CALLBACK)` of a block of walkers and of the parameters. From the rows of
    positions it fills in E_L and the `guide_rows`. So a model and a propagator are each compiled
    once, and never their combinations.
    """

    address: int
    parameters: Array

    def fill(self, state: Array, count: int) -> None:
        """From the positions in the walkers' `state`, fill in its other rows."""
        _fill(*self, state, count, aligned_zeros(len(state), BLOCK))

    def at(self, points: Array) -> Array:
        """The rows of walkers at `points`, which has a row for each coordinate."""
        dimension, count = points.shape
        state = Walkers(count, row_count(dimension, guided=True)).state
        state[POSITION : POSITION + dimension, :count] = points
        self.fill(state, count)
        return state[:, :count]


@kernel
def _fill(address: int, parameters: Array, state: Array, count: int, block: Array) -> None:
    for start in range(0, count, BLOCK):
        for row in range(len(state)):
            for i in range(0, BLOCK, LANES):
                store(block[row], i, load(state[row], start + i))
        call(address, block, parameters)
        for row in range(len(state)):
            for i in range(0, BLOCK, LANES):
                store(state[row], start + i, load(block[row], i))
