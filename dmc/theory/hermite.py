"""The paper's spectral reference for H = −½ d²/dx² + ω²x²/2 + θx⁴ on odd functions.

Measured in units of ω, the model has one parameter, the coupling λ = θ/ω³.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh, lapack

from dmc.theory.spectrum import Array, Domain, Spectrum

# A Hermite basis grows as λ^(1/6), and its rounding errors faster still.
_STRONG_COUPLING = 1e3
_STRONGEST_COUPLING = 1e36  # the other method takes longer as log³ λ


@lru_cache(maxsize=256)
def hermite_spectrum(omega: float, theta: float) -> Spectrum:
    """The odd levels of `Quartic(omega, theta)`, and their squared overlaps with ψ_I."""
    if not (0 < omega < math.inf and 0 <= theta < math.inf):
        raise ValueError(f"need finite omega > 0 and theta >= 0, got {omega} and {theta}")
    coupling = theta / omega / omega / omega
    if coupling <= _STRONG_COUPLING:
        levels, overlaps = _in_hermite_basis(coupling)
        return Spectrum(omega * levels, overlaps**2, _domain(omega, coupling))
    if coupling > _STRONGEST_COUPLING:
        raise ValueError(f"there is no reference for theta/omega³ above {_STRONGEST_COUPLING:g}")
    unit = math.cbrt(theta)
    levels, overlaps = _on_stretched_grid(omega / unit)
    return Spectrum(unit * levels, overlaps**2, _domain(omega, coupling))


def _domain(omega: float, coupling: float) -> Domain:
    """Elements that are as short as the ground state is narrow, and grow out to ψ_I's tail."""
    core, reach = 2 * (1 + 10 * coupling) ** (-1 / 6), 6.5
    span = math.asinh(reach / core)
    x = core * np.sinh(np.linspace(0, span, math.ceil(span / 0.4) + 1)) / math.sqrt(omega)
    return Domain(np.union1d(-x, x), zeros=np.zeros(1), kinks=np.empty(0))


def _in_hermite_basis(coupling: float) -> tuple[Array, Array]:
    """Levels and overlaps at ω = 1, in the odd eigenfunctions φ_1, φ_3, … of an oscillator.

    The paper takes H_0 and 40 functions. This oscillator is stiffer and the basis grows with
    it, so as to reach as far as ψ_I and still resolve the narrower ground state.
    """
    frequency = (1 + 400 * coupling) ** (1 / 6)
    size = 24 + math.ceil(10 * frequency)

    # Ladder operators give x² exactly; one spare function makes its square exact too.
    n = 2.0 * np.arange(size + 1) + 1
    ladder = np.sqrt((n[:-1] + 1) * (n[:-1] + 2)) / 2
    x2 = (np.diag(n + 0.5) + np.diag(ladder, 1) + np.diag(ladder, -1)) / frequency
    oscillator = np.diag(frequency * (n + 0.5))
    hamiltonian = oscillator + (1 - frequency**2) / 2 * x2 + coupling * x2 @ x2
    hamiltonian = hamiltonian[:size, :size]

    # ψ_I is φ_1 squeezed, so each of its coefficients is a multiple of the one before.
    squeeze = (frequency - 1) / (frequency + 1)
    ratios = squeeze * np.sqrt(n[1:size] / (n[1:size] - 1))
    trial = (1 - squeeze**2) ** 0.75 * np.cumprod(np.append(1.0, ratios))

    _, states = eigh(hamiltonian, driver="evd")
    # Rayleigh quotients spare the low levels the rounding error of the highest.
    levels = np.sum(states * (hamiltonian @ states), axis=0)
    return levels, trial @ states


def _on_stretched_grid(omega: float) -> tuple[Array, Array]:
    """Levels and overlaps at θ = 1, where ψ_I is far wider than the ground state.

    Odd sinc functions of u, with x = sinh u, span both widths at a cost of log(1/ω).
    """
    spacing = 0.05
    index = np.arange(1, math.ceil(math.asinh(6.5 / math.sqrt(omega)) / spacing) + 1)
    x, stretch = np.sinh(spacing * index), np.cosh(spacing * index)

    # H = BᵀB, where B stacks ψ′/√2, taken halfway between the points, on √V ψ.
    halfway = np.arange(index.size + 40)[:, None] + 0.5
    sign = (-1.0) ** (halfway - 0.5 + index)
    slope = sign / np.pi * ((halfway + index) ** -2.0 - (halfway - index) ** -2.0) / spacing
    kinetic = slope / np.sqrt(2 * np.cosh(spacing * halfway) * stretch)
    factor = np.vstack([kinetic, np.diag(x * np.hypot(omega / math.sqrt(2), x))])

    # Jacobi's SVD keeps every level's relative accuracy, over however many decades they span.
    roots, _, states, scale, _, _ = lapack.dgejsv(factor, joba=0, jobu=3, jobv=0, jobr=0)
    levels = (scale[0] / scale[1] * roots) ** 2
    trial = np.sqrt(stretch / stretch[-1]) * x / x[-1] * np.exp(-omega * x**2 / 2)
    overlaps = trial @ states / np.linalg.norm(trial)
    return levels[::-1], overlaps[::-1]
