"""The paper's model as Feynman–Kac models of `particles` (Chopin and Papaspiliopoulos)."""

import math
from typing import Any

import numpy as np
import particles
import peers_numpy
from peers_numpy import Array
from scipy.special import ndtri


class Blocks(particles.FeynmanKac):
    """One step of the library is a whole block between selections, so that its own work on the
    weights is done ν times and not K times. The mutation is the tuned one of `peers_numpy`.
    """

    def __init__(
        self, omega: float, theta: float, dt: float, lengths: list[int], seed: int
    ) -> None:
        super().__init__(T=len(lengths))
        self.omega, self.theta, self.dt, self.lengths = omega, theta, dt, lengths
        self.rng = peers_numpy.generator(seed)

    def M0(self, N: int) -> Array:
        return self.M(0, peers_numpy.start(self.rng, N, self.omega))

    def M(self, t: int, xp: Array) -> Array:
        x, self.log_weights = peers_numpy.mutate(
            self.rng, xp, self.lengths[t], self.dt, self.omega, self.theta
        )
        return x

    def logG(self, t: int, xp: Array, x: Array) -> Array:
        return self.log_weights

    def time_to_resample(self, smc: Any) -> bool:
        return True


def energy(
    omega: float,
    theta: float,
    walkers: int,
    dt: float,
    final_time: float,
    reconfigurations: int,
    seed: int,
) -> float:
    np.random.seed(seed)  # noqa: NPY002 (the library selects with the global generator)
    lengths = peers_numpy.block_lengths(round(final_time / dt), reconfigurations)
    model = Blocks(omega, theta, dt, lengths, seed)
    smc = particles.SMC(fk=model, N=walkers, resampling="multinomial", collect="off")
    smc.run()
    return float(1.5 * omega + theta * smc.W @ smc.X**4)


class QuasiRandomSteps(particles.FeynmanKac):
    """Exact steps with trapezoid weights, as maps of two uniforms. Time 0 is the start."""

    du = 2

    def __init__(self, omega: float, theta: float, dt: float, steps: int) -> None:
        super().__init__(T=steps + 1)
        self.omega, self.half_weight = omega, -theta * dt / 2
        self.decay = math.exp(-omega * dt)
        self.sigma = math.sqrt(-math.expm1(-2 * omega * dt) / (2 * omega))

    def Gamma0(self, u: Array) -> Array:
        return np.sqrt((ndtri(u[:, 0]) ** 2 - 2 * np.log(u[:, 1])) / (2 * self.omega))

    def Gamma(self, t: int, xp: Array, u: Array) -> Array:
        along = self.decay * xp + self.sigma * ndtri(u[:, 0])
        return np.sqrt(along**2 - 2 * self.sigma**2 * np.log(u[:, 1]))

    def logG(self, t: int, xp: Array, x: Array) -> Array:
        return self.half_weight * ((xp**2) ** 2 + (x**2) ** 2) if t else np.zeros(len(x))


def sqmc_average(
    omega: float, theta: float, walkers: int, dt: float, final_time: float, seed: int
) -> float:
    """The Cesàro mean from T/2. `seed` goes unused: the library cannot seed its Sobol points."""
    steps = round(final_time / dt)
    model = QuasiRandomSteps(omega, theta, dt, steps)
    smc = particles.SMC(fk=model, N=walkers, qmc=True, collect="off")
    x4 = [smc.W @ (smc.X**2) ** 2 for step, _ in enumerate(smc) if step >= steps / 2]
    return float(1.5 * omega + theta * np.mean(x4))
