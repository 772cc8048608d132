"""The energy against the time step, and how well its limit is known, or would be after more runs.

    E(δt) = E + a·Σ cₖ·x^pₖ / r^(pₖ − p₁),    x = δt / (the coarsest step).

The pₖ are the method's own powers, and the cₖ are independent standard normals: every term is
there, but none is far larger than the others suggest. So a is the size of the bias, and r the x at
which the series breaks down. Both are weighed by how well they explain the data (Bayes's rule).

A method of first order also rejects moves or cuts off energies. What that does need not follow
any power, so there the curve also wanders: from each step to the next by a share ρ of the first
term, and ρ is weighed like a and r. So no number of long steps rules out a bend among shorter ones.

A fit with a few free terms would have to choose between noise and a wrong form. This one has both
in its error, and can say which step would lessen that error most.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from workflow.analysis.fitting import POOR_FIT
from workflow.analysis.form import columns
from workflow.solving.evidence import Point

# A flat curve can bend below the finest step, as Li₂'s does. So a is never taken to be under half
# of what the runs' own diagnostics suggest, whose size is 1 here.
_SIZES = 2.0 ** np.arange(-1, 8)
_SIZE_SPREAD = 1.5  # of ln a, before any data
_REACHES = 2.0 ** np.arange(-3, 3)
_ROUGHNESSES = (0.1, 0.3, 0.9)
_NEGLIGIBLE = 1e-3  # a weight, beside the largest
_DISTRUST = 2  # a point with other biases is weighted as if they were noise of this many times them


class Errors(NamedTuple):
    """The parts of an energy's error, each as a standard deviation."""

    noise: float
    time_step: float
    population: float
    finite_time: float
    trial: float  # a missed well, or realisations that stuck

    @property
    def total(self) -> float:
        return float(np.sqrt(np.sum(np.square(self))))


class Curve:
    def __init__(self, points: Sequence[Point], powers: Sequence[float]) -> None:
        self.points, self.powers = list(points), list(powers)
        steps = np.array([point.run.dt for point in points])
        self._coarsest = steps.max()
        suggested = np.median(self._of("step_bias") * (self._coarsest / steps) ** powers[0])
        grids = np.meshgrid(_SIZES, _REACHES, _ROUGHNESSES if powers[0] < 2 else 0.0)
        size, reach, self._roughness = (grid.ravel() for grid in grids)
        rises = np.array(powers) - powers[0]
        terms = (suggested * size)[:, None] / reach[:, None] ** rises
        # A row for each a, r and ρ, with the scale of E and of each term.
        self._scales = np.column_stack([np.ones(len(terms)), terms])

        errors, energies = self._distrusted(points), self._of("energy")
        self._origin = energies[errors.argmin()]
        q, r = np.linalg.qr(self._design(steps, errors))
        data = np.append((energies - self._origin) / errors, np.zeros(r.shape[-1] - 1))
        misfit = ((data - np.einsum("hik,hjk,j->hi", q, q, data)) ** 2).sum(axis=1)
        volume = np.log(abs(np.diagonal(r, axis1=1, axis2=2))).sum(axis=1)
        log_weights = -misfit / 2 - volume - (np.log(size) / _SIZE_SPREAD) ** 2 / 2
        weights = np.exp(log_weights - log_weights.max())
        kept = weights > _NEGLIGIBLE
        self._weights, self._scales = weights[kept] / weights[kept].sum(), self._scales[kept]
        self._roughness = self._roughness[kept]
        self._roots = np.linalg.inv(r[kept])  # of the covariance of E and the cₖ
        solvers = self._roots @ q[kept].swapaxes(1, 2)
        self._coefficients = solvers @ data
        # The limit is linear in the energies, and in the cₖ that it fails to remove.
        self.influence = self._weights @ solvers[:, 0, : len(steps)] / errors
        self._left_over = (solvers[:, 0, len(steps) :] ** 2).sum(axis=1)

        self.misfit, self.freedom = float(self._weights @ misfit[kept]), max(len(steps) - 1, 1)
        self.energy = float(self._origin + self._weights @ self._coefficients[:, 0])

    @property
    def errors(self) -> Errors:
        """If the points scatter more than any such curve allows, the noise is scaled up to that."""
        is_poor = chdtrc(self.freedom, self.misfit) < POOR_FIT
        scale = np.sqrt(self.misfit / self.freedom) if is_poor else 1.0
        limits, shares = self._coefficients[:, 0], abs(self.influence)
        disagreement = (limits - self._weights @ limits) ** 2
        return Errors(
            float(scale * np.linalg.norm(shares * self._of("error"))),
            float(np.sqrt(self._weights @ (self._left_over + disagreement))),
            float(shares @ self._of("population_bias")),
            float(shares @ self._of("time_bias")),
            float(shares @ self._of("stray_bias") + self._of("well_bias").max()),
        )

    def at(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """E(δt), and its standard deviation."""
        terms = self._terms(steps, np.array([point.run.dt for point in self.points]))
        means = np.einsum("hik,hk->hi", terms, self._coefficients)
        mean = self._weights @ means
        variances = ((terms @ self._roots) ** 2).sum(axis=2) + (means - mean) ** 2
        return self._origin + mean, np.sqrt(self._weights @ variances)

    def variance_with(self, others: Sequence[tuple[float, float]], *, but: int = 0) -> float:
        """Of the limit, if there were other points (δt, error) too, and not the last `but` ones."""
        own = self.points[: len(self.points) - but]
        steps = [*(point.run.dt for point in own), *(dt for dt, _ in others)]
        errors = np.append(self._distrusted(own), [error for _, error in others])
        # With E last, its variance is in the corner.
        r = np.asarray(np.linalg.qr(self._design(np.array(steps), errors)[..., ::-1], mode="r"))
        return float(self._weights @ r[:, -1, -1] ** -2.0)

    def _terms(self, steps: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """For each a, r and ρ, a row for each step: 1, the powers, and the wandering so far."""
        x = steps / self._coarsest
        levels = np.append(0, np.unique(measured) / self._coarsest) ** self.powers[0]
        rises = np.clip(x[:, None] ** self.powers[0] - levels[:-1], 0, np.diff(levels))
        wander = (self._roughness * self._scales[:, 1])[:, None, None] * rises
        return np.concatenate([columns(x, self.powers) * self._scales[:, None], wander], axis=2)

    def _design(self, steps: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Least squares with a row for each point, and one that says 0 ± 1 for all but E."""
        rows = self._terms(steps, steps) / errors[:, None]
        priors = np.eye(rows.shape[2])[None, 1:].repeat(len(rows), axis=0)
        return np.concatenate([rows, priors], axis=1)

    def _of(self, name: str) -> np.ndarray:
        return np.array([getattr(point, name) for point in self.points])

    @staticmethod
    def _distrusted(points: Sequence[Point]) -> np.ndarray:
        biases = [point.time_bias + point.population_bias + point.stray_bias for point in points]
        return np.hypot([point.error for point in points], _DISTRUST * np.array(biases))
