"""What the propagators for any model share: walkers that carry ψ_I and its drift."""

from dmc.models.base import Model
from dmc.propagators.base import Propagator
from dmc.simd.memory import aligned_zeros
from dmc.walkers import BLOCK, Walkers, row_count


class Guided(Propagator):
    guided = True

    def __init__(self, model: Model, dt: float, weights: str) -> None:
        super().__init__(model, dt, weights)
        self.evaluator = tuple(model.evaluator())
        self.proposal = aligned_zeros(row_count(model.dimension, guided=True), BLOCK)
        self.floor = model.energy_floor or 0.0

    def prepare(self, walkers: Walkers) -> None:
        self.model.evaluator().fill(walkers.state, walkers.count)
