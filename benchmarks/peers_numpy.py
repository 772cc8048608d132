"""The paper's algorithm in plain NumPy: exact propagator, multinomial selection."""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def start(rng: np.random.Generator, walkers: int, omega: float) -> Array:
    return np.sqrt(rng.standard_gamma(1.5, walkers) / omega)


def mutate(
    rng: np.random.Generator, x: Array, steps: int, dt: float, omega: float, theta: float
) -> tuple[Array, Array]:
    """The positions and log-weights after `steps` steps, with no temporary array in the loop.

    It works in units of √2·σ, and draws −ln U as an exponential, which is NumPy's fastest way.
    """
    decay, unit = math.exp(-omega * dt), math.sqrt(-math.expm1(-2 * omega * dt) / omega)
    y, noise, sum_y4 = x / unit, np.empty_like(x), np.zeros_like(x)
    for _ in range(steps):
        y *= decay
        y += np.multiply(rng.standard_normal(out=noise), math.sqrt(0.5), out=noise)
        y *= y
        y += rng.standard_exponential(out=noise)
        sum_y4 += np.square(y, out=noise)
        np.sqrt(y, out=y)
    return y * unit, -theta * dt * unit**4 * sum_y4


def block_lengths(steps: int, reconfigurations: int) -> list[int]:
    return np.diff(np.arange(reconfigurations + 2) * steps // (reconfigurations + 1)).tolist()


def generator(seed: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))  # the fastest that NumPy has


def energy(
    omega: float,
    theta: float,
    walkers: int,
    dt: float,
    final_time: float,
    reconfigurations: int,
    seed: int,
) -> float:
    rng = generator(seed)
    x = start(rng, walkers, omega)
    for block, steps in enumerate(block_lengths(round(final_time / dt), reconfigurations)):
        x, log_weights = mutate(rng, x, steps, dt, omega, theta)
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        if block < reconfigurations:
            x = np.repeat(x, rng.multinomial(walkers, weights))
    return float(1.5 * omega + theta * weights @ x**4)
