"""What the propagators for any model share: walkers that carry ψ_I and its drift."""

from dmc.models.base import Evaluator, Model
from dmc.propagators.base import Propagator
from dmc.simd.jit import kernel
from dmc.simd.memory import Array, aligned_zeros, call, load, store
from dmc.simd.packs import LANES
from dmc.walkers import BLOCK, Walkers, row_count


class Guided(Propagator):
    guided = True

    def __init__(self, model: Model, dt: float, weights: str) -> None:
        super().__init__(model, dt, weights)
        self.evaluator = tuple(model.evaluator())
        self.proposal = aligned_zeros(row_count(model.dimension, guided=True), BLOCK)
        self.floor = model.energy_floor or 0.0

    def prepare(self, walkers: Walkers) -> None:
        evaluate(self.model.evaluator(), walkers.state, walkers.count)


def evaluate(evaluator: Evaluator, state: Array, count: int) -> None:
    """From the positions in `state`, fill in its other rows."""
    _evaluate(*evaluator, state, count, aligned_zeros(len(state), BLOCK))


@kernel
def _evaluate(address: int, parameters: Array, state: Array, count: int, block: Array) -> None:
    for start in range(0, count, BLOCK):
        for row in range(len(state)):
            for i in range(0, BLOCK, LANES):
                store(block[row], i, load(state[row], start + i))
        call(address, block, parameters)
        for row in range(len(state)):
            for i in range(0, BLOCK, LANES):
                store(state[row], start + i, load(block[row], i))
