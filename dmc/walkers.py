"""The population in memory: a column for each walker, and a row for each thing it carries."""

import numpy as np
from numba.extending import register_jitable

from dmc.simd.jit import inline, kernel
from dmc.simd.memory import Array, aligned_zeros
from dmc.simd.packs import LANES, Pack, lane_numbers

# Kernels move whole blocks. The columns that fill up the last block are never counted.
BLOCK = 2 * LANES

ENERGY = 0  # the row of E_L
POSITION = 1  # the first of the d rows of coordinates


@register_jitable(forceinline=True, _nrt=False)
def guide_rows(dimension: int) -> tuple[int, int, int]:
    """The rows of ln|ψ_I|, of the sign of ψ_I, and the first of the d rows of the drift."""
    return POSITION + dimension, POSITION + dimension + 1, POSITION + dimension + 2


def row_count(dimension: int, *, guided: bool) -> int:
    """How many rows a walker needs, without or with those of `guide_rows`."""
    return POSITION + dimension + (dimension + 2 if guided else 0)


@inline
def counted(start: int, count: int) -> Pack:
    """Which lanes of the pack at `start` hold walkers."""
    return lane_numbers() < count - start


class Walkers:
    """`count` walkers, with the logarithms of their weights g since the last selection."""

    def __init__(self, count: int, rows: int) -> None:
        self._allocate(rows, count)
        self._set_count(count)

    def arrays(self) -> tuple[Array, Array, int]:
        """What a kernel needs to move them."""
        return self.state, self.padded_log_weights, self.count

    def replace(self, ancestors: Array) -> None:
        """Become copies of `ancestors`, with equal weights."""
        old_state = self.state
        if _whole_blocks(len(ancestors)) > old_state.shape[1]:
            self._allocate(len(old_state), len(ancestors) + len(ancestors) // 16)
        _gather(old_state, ancestors, self.state, self.padded_log_weights)
        self._set_count(len(ancestors))

    def _allocate(self, rows: int, count: int) -> None:
        # One more cache line keeps rows of 2ᵐ walkers out of each other's cache sets.
        columns = _whole_blocks(count) + 8
        self.state = aligned_zeros(rows, columns)
        self.padded_log_weights = aligned_zeros(columns)

    def _set_count(self, count: int) -> None:
        self.count = count
        self.log_weights = self.padded_log_weights[:count]
        self.energies = self.state[ENERGY, :count]


def _whole_blocks(count: int) -> int:
    return -(-count // BLOCK) * BLOCK


@kernel
def _gather(source: Array, ancestors: Array, target: Array, log_weights: Array) -> None:
    scratch = log_weights  # they are about to be reset, and the target may be the source
    for row in range(len(source)):
        old, new = source[row], target[row]
        for i in range(len(ancestors)):
            scratch[i] = old[np.uint64(ancestors[i])]
        for i in range(len(ancestors)):
            new[i] = scratch[i]
    log_weights[:] = 0.0
