"""The mean of `energy` for infinitely many walkers, for any model in one dimension.

The weighted walkers after K steps have the law ψ_I²·Q^K, where Q is one move and its weight. The
move becomes a matrix (`galerkin.py`), on a mesh that is refined until it resolves that law. A value
is returned only if polynomials of a higher degree, on a wider domain, confirm it.
"""

import math
from typing import NamedTuple

import numpy as np

from dmc.theory.galerkin import Chain, reduce_to_chain
from dmc.theory.history import Weighing, law_with_memory
from dmc.theory.mesh import first_mesh, scan, split
from dmc.theory.moves import EulerMove, Guide, Point
from dmc.theory.powers import Powers, Scaled
from dmc.theory.spectrum import Array, Domain

_POINTS, _CHECK_POINTS = 8, 11  # in each element
_MOST_ELEMENTS, _MOST_ROUNDS, _MOST_WIDENINGS = 64, 6, 8
_GONE = 20  # −ln of a weight that no longer counts
# These three are in units of the trial function's kinetic energy.
_UNRESOLVED = 1e-8  # an element's part in the error
_TOLERANCE = 2e-7  # between the two degrees; the higher is several times nearer the truth
_SHORTEST_STEP = 1e-7  # below this, rounding would show


class _Solution(NamedTuple):
    chain: Chain
    weighing: Weighing
    energy: float
    errors: Array  # of each element, roughly


def line_mean(
    guide: Guide, domain: Domain, move: EulerMove, *, at_start: float, steps: int, blocks: int
) -> float:
    """After `steps` of `move`, or NaN if the mean does not exist or does not converge.

    `guide` gives the model's E_L, ψ_I and drift at an array of x, and `domain` is that of its
    `Spectrum`. `move` is the scheme, with its time step.

    `at_start` is the share of a step's ∫E_L that is taken at its start. Selection follows the
    steps ⌊nK/`blocks`⌋, which matters only to a move that can be rejected.
    """
    try:
        with np.errstate(all="ignore"):
            return _Problem(guide, domain, move, at_start, steps).mean(blocks)
    except np.linalg.LinAlgError:
        return math.nan


class _Problem:
    """One model under one scheme. Its `scale` is the kinetic energy of ψ_I."""

    def __init__(
        self, guide: Guide, domain: Domain, move: EulerMove, at_start: float, steps: int
    ) -> None:
        self.domain, self.move, self.at_start, self.steps = domain, move, at_start, steps
        self._guide, self._peak = guide, guide(scan(domain.edges, 16)).log_psi.max()
        dense = self.guide(scan(domain.edges, 1024).ravel())
        density = np.exp(2 * dense.log_psi) * np.gradient(dense.x)
        self.scale = float(np.nansum(density * dense.drift**2) / density.sum() / 2)
        self.least_energy = float(np.nanmin(dense.energy))
        self.cut_off = move.cut_off(dense)

    def guide(self, x: Array) -> Point:
        """With ψ_I scaled to 1 at its peak."""
        at = self._guide(x)
        return at._replace(log_psi=at.log_psi - self._peak)

    def mean(self, blocks: int) -> float:
        if self.move.dt * self.scale < _SHORTEST_STEP or not self._has_a_mean():
            return math.nan
        elements = first_mesh(self.guide, self.domain, self._finest(), self.cut_off)
        elements = self._with_far_landings(elements)
        for round_ in range(_MOST_ROUNDS):
            if len(elements) > _MOST_ELEMENTS:
                return math.nan
            rough = self._solve(elements, _POINTS)
            unresolved = rough.errors > _UNRESOLVED * self.scale
            if not unresolved.any() or round_ == _MOST_ROUNDS - 1:
                break
            elements = split(elements, unresolved, self.domain)
        fine = self._solve(self._widened(elements), _CHECK_POINTS)
        if not abs(fine.energy - rough.energy) <= _TOLERANCE * self.scale:
            return math.nan
        if not self.move.rejects:
            return fine.energy
        # What the history adds is small, so the smaller chain gives it well enough.
        law = law_with_memory(rough.chain, rough.weighing, self.steps, blocks)
        return fine.energy + float(law @ rough.chain.points.energy) - rough.energy

    def _has_a_mean(self) -> bool:
        """Not if a move can end outside the model, or at a pole of E_L that nothing cuts off."""
        return self.move.rejects or bool(np.all(self._poles() > -1))

    def _poles(self) -> Array:
        """On each side of each zero or kink: ±1 if E_L goes to ±∞, NaN if undefined, and else 0."""
        singular = np.concatenate([self.domain.zeros, self.domain.kinks])[:, None]
        offsets = np.array([-1, 1]) / math.sqrt(self.scale)
        near, nearer = (self.guide(singular + size * offsets).energy for size in (1e-3, 1e-5))
        return np.sign(nearer - near) * (abs(nearer - near) > abs(near) + self.scale)

    def _finest(self) -> float:
        """The length of the shortest feature beside a zero or a kink."""
        if self.domain.zeros.size and not self.move.is_reversible:
            # The drift 1/x throws a walker across the domain.
            return self.move.dt / float(np.ptp(self.domain.edges)) / 4
        return math.sqrt(self.move.dt) * (0.08 if np.any(abs(self._poles()) == 1) else 3)

    def _with_far_landings(self, elements: Array) -> Array:
        """A walker thrown from a node counts in the estimate, until its weight has gone."""
        if self.move.is_reversible or not self.domain.zeros.size:
            return elements
        for _ in range(_MOST_WIDENINGS):
            excess = self.guide(elements[[0, -1], [0, 1]]).energy.min() - self.least_energy
            if (1 - self.at_start) * self.move.dt * excess > _GONE:
                break
            elements = self._widened(elements)
        return elements

    def _widened(self, elements: Array) -> Array:
        """So that the check notices walkers that leave the domain and would have come back."""
        if self.move.is_reversible:
            return elements
        low, high = elements[0, 0], elements[-1, 1]
        margin = (high - low) / 8
        return np.vstack([[low - margin, low], elements, [high, high + margin]])

    def _solve(self, elements: Array, size: int) -> _Solution:
        """With one effective time step for the whole run: that of walkers drawn from ψ_I²."""
        chain, dt = reduce_to_chain(self.guide, self.move, elements, size), self.move.dt
        energy = np.maximum(chain.points.energy, self.cut_off)
        weighing = Weighing(energy - chain.start @ energy, self.at_start, dt)
        before, after = weighing.factors(float(chain.start @ chain.diffused))
        powers = Powers(before[:, None] * chain.move * after, self.steps.bit_length())
        steps = np.array([self.steps])
        [law] = powers.forward(Scaled.copies(chain.start, 1), steps).rows
        [worth] = powers.backward(Scaled.copies(np.ones_like(law), 1), steps).rows
        law, worth = law / law.sum(), worth / (law @ worth) * law.sum()

        # As for an eigenvalue, the error is the product of those in the law and in what a walker
        # is worth later, times the energy of an element's shortest waves.
        stiffness = np.minimum((size**2 / np.diff(elements)[:, 0]) ** 2, 1 / dt)
        errors = stiffness * chain.unresolved(law / chain.masses) * chain.unresolved(worth)
        return _Solution(chain, weighing, float(law @ chain.points.energy), errors)
