"""The explicit Euler scheme."""

import math

from dmc.propagators.guided import Guided
from dmc.random.noise import Noise, normals
from dmc.simd.elementary import lane_sum
from dmc.simd.jit import kernel
from dmc.simd.memory import Array, call, load, store
from dmc.simd.packs import LANES, broadcast, fma, where
from dmc.walkers import BLOCK, ENERGY, POSITION, Walkers, counted, guide_rows


class Euler(Guided):
    """X′ = X + b(X)·δt + ΔW. Unlike the diffusion it can jump a node: that is only counted."""

    crossings = 0.0

    def move(self, walkers: Walkers, steps: int, noise: Noise) -> None:
        scheme = self.model.dimension, self.dt, self.at_start, self.floor
        self.crossings += _move(
            *walkers.arrays(), steps, noise, self.evaluator, self.proposal, scheme
        )

    def diagnostics(self) -> dict[str, float]:
        return {"node_crossings": self.crossings}


@kernel
def _move(
    state: Array,
    log_weights: Array,
    count: int,
    steps: int,
    noise: Noise,
    evaluator: tuple[int, Array],
    moved: Array,
    scheme: tuple[int, float, float, float],
) -> float:
    dimension, dt, at_start, floor = scheme
    _, sign, drift = guide_rows(dimension)
    crossings = broadcast(0.0)
    for _ in range(steps):
        for block in range(0, count, BLOCK):
            for k in range(dimension):
                g, h = normals(noise, block)
                for j, normal in ((0, g), (LANES, h)):
                    x, b = load(state[POSITION + k], block + j), load(state[drift + k], block + j)
                    store(moved[POSITION + k], j, fma(math.sqrt(dt), normal, fma(b, dt, x)))
            call(evaluator[0], moved, evaluator[1])

            for j in range(0, BLOCK, LANES):
                i = block + j
                crossed = load(state[sign], i) * load(moved[sign], j) < 0.0
                crossings += where(crossed & counted(i, count), 1.0, 0.0)
                energy = (1 - at_start) * load(moved[ENERGY], j)
                if at_start:
                    energy += at_start * load(state[ENERGY], i)
                store(log_weights, i, load(log_weights, i) - dt * (energy - floor))
                for row in range(len(state)):
                    store(state[row], i, load(moved[row], j))
    return lane_sum(crossings)
