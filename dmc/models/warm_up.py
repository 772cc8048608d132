"""Walkers drawn from ψ_I² by random-walk Metropolis, for a model that has no exact way.

A pilot run, which depends on the model alone, finds how long the warm-up must be. It starts one
population too narrow, one too wide and one where its search for ψ_I² ended. It doubles the time
until they can't be told apart, from each other or from what they become in as long again. A
realisation starts where the pilot ended, and runs for that whole time.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from dmc.models.evaluator import Evaluator
from dmc.models.trial_checks import check_decay, check_smoothness
from dmc.random.stream import Stream, draw_normals, draw_uniform
from dmc.simd.elementary import exp, lane_sum
from dmc.simd.jit import kernel
from dmc.simd.memory import Array, aligned_zeros, call, load, store
from dmc.simd.packs import LANES, broadcast, fma, lane, where
from dmc.walkers import BLOCK, POSITION, Walkers, guide_rows, row_count

_PILOT_WALKERS = 1024
_MOST_SWEEPS = 2**13
_TOLERANCE = 3.5  # standard errors
_LONG_JUMPS = 4  # every fourth move adds the difference of two landmarks, to pass between peaks

_CANNOT = "model.trial cannot be sampled: "


class WarmUp(NamedTuple):
    centre: Array  # of ψ_I², and its width, for each coordinate
    width: Array
    step: float  # in widths
    sweeps: int
    landmarks: Array  # the positions of the pilot's walkers


def draw_positions(evaluator: Evaluator, plan: WarmUp, walkers: Walkers, stream: Stream) -> None:
    _positions(walkers)[:] = _some_landmarks(plan, walkers.count, stream)
    evaluator.fill(walkers.state, walkers.count)
    _sweep(evaluator, walkers, stream, plan, plan.sweeps)


def plan_warm_up(evaluator: Evaluator, dimension: int) -> WarmUp:
    """Raises a ValueError if ψ_I² cannot be normalised or sampled."""
    check_decay(evaluator, dimension)
    stream = Stream("warm-up")
    populations = [Walkers(_PILOT_WALKERS, row_count(dimension, guided=True)) for _ in range(3)]
    searched, narrow, wide = populations
    plan = _explore(evaluator, searched, stream)
    _scatter(evaluator, narrow, stream, plan, 1 / 2)
    _scatter(evaluator, wide, stream, plan, 2)
    earlier = [_measures(walkers, plan) for walkers in populations]
    while plan.sweeps < _MOST_SWEEPS:
        more = max(plan.sweeps, 32)
        for walkers in populations:
            _sweep(evaluator, walkers, stream, plan, more)
        plan = plan._replace(sweeps=plan.sweeps + more)
        later = [_measures(walkers, plan) for walkers in populations]
        # The differences decay exponentially: by now they are far below the pilot's noise.
        if all(_alike(*pair) for pair in itertools.combinations(earlier + later, 2)):
            if not np.isfinite(narrow.energies).all():
                raise ValueError("model: the local energy is not finite where the walkers go")
            check_smoothness(evaluator, _positions(narrow))
            return plan._replace(landmarks=_positions(searched).copy())
        earlier = later
    raise ValueError(
        f"{_CANNOT}walkers had not settled after {_MOST_SWEEPS} Metropolis moves each. "
        "Its square may not be normalisable, or may have peaks that are far apart."
    )


def _explore(evaluator: Evaluator, walkers: Walkers, stream: Stream) -> WarmUp:
    """Find where ψ_I² lies, on whatever scale, and a step of which about 40% is accepted."""
    dimension = len(_positions(walkers))
    scales = np.ldexp(1.0, np.arange(walkers.count) % 21 - 10)
    for row in _positions(walkers):
        row[:] = scales * stream.normal(walkers.count)
    evaluator.fill(walkers.state, walkers.count)
    if not np.isfinite(_log_psi(walkers)).any():
        raise ValueError(
            f"{_CANNOT}it is zero, infinite or not a real number wherever it was tried"
        )
    _keep(walkers, np.isfinite(_log_psi(walkers)))

    step = 1 / math.sqrt(dimension)
    for round_ in range(48):
        low, centre, high = np.quantile(_positions(walkers), [0.16, 0.5, 0.84], axis=1)
        # At first no jumps, so that each walker climbs the peak that is nearest to it.
        landmarks = _positions(walkers) * (round_ >= 16)
        plan = WarmUp(centre, np.maximum((high - low) / 2, 1e-12), step, 0, landmarks)
        step *= 0.6 + _sweep(evaluator, walkers, stream, plan, 2 * _LONG_JUMPS)
    # Those that the shrinking steps have left far out in a tail would never come back.
    _keep(walkers, _log_psi(walkers) >= np.median(_log_psi(walkers)) - 20 - dimension)
    return plan._replace(landmarks=_positions(walkers).copy())


def _keep(walkers: Walkers, chosen: Array) -> None:
    walkers.replace(np.resize(np.flatnonzero(chosen), walkers.count))


def _measures(walkers: Walkers, plan: WarmUp) -> Array:
    scaled = (_positions(walkers) - plan.centre[:, None]) / plan.width[:, None]
    return np.array([_log_psi(walkers), np.abs(scaled).sum(axis=0), scaled.sum(axis=0)])


def _alike(a: Array, b: Array) -> bool:
    """Whether two populations have the same mean of every measure."""
    error = np.sqrt((a.var(axis=1) + b.var(axis=1)) / _PILOT_WALKERS)
    return bool((abs(a.mean(axis=1) - b.mean(axis=1)) <= _TOLERANCE * error).all())


def _positions(walkers: Walkers) -> Array:
    dimension = (len(walkers.state) - row_count(0, guided=True)) // 2
    return walkers.state[POSITION : POSITION + dimension, : walkers.count]


def _log_psi(walkers: Walkers) -> Array:
    return walkers.state[POSITION + len(_positions(walkers)), : walkers.count]


def _scatter(
    evaluator: Evaluator, walkers: Walkers, stream: Stream, plan: WarmUp, widths: float
) -> None:
    """A normal cloud. A walker that falls where ψ_I is zero or undefined goes to a landmark."""
    for row, centre, width in zip(_positions(walkers), plan.centre, plan.width, strict=True):
        row[:] = centre + widths * width * stream.normal(walkers.count)
    evaluator.fill(walkers.state, walkers.count)
    if len(lost := np.flatnonzero(~np.isfinite(_log_psi(walkers)))):
        walkers.state[:, lost] = evaluator.at(_some_landmarks(plan, len(lost), stream))


def _some_landmarks(plan: WarmUp, count: int, stream: Stream) -> Array:
    return plan.landmarks[:, (stream.uniform(count) * _PILOT_WALKERS).astype(int)]


def _sweep(
    evaluator: Evaluator, walkers: Walkers, stream: Stream, plan: WarmUp, sweeps: int
) -> float:
    new = aligned_zeros(len(walkers.state), BLOCK)
    moves = plan.step * plan.width, plan.landmarks
    return _random_walk(walkers.state, walkers.count, sweeps, stream.state, *evaluator, new, *moves)


@kernel
def _random_walk(
    state: Array,
    count: int,
    sweeps: int,
    stream: Array,
    address: int,
    parameters: Array,
    new: Array,
    steps: Array,
    landmarks: Array,
) -> float:
    """Return the share of the short moves that were accepted."""
    log_psi = guide_rows(len(steps))[0]
    accepted, tried = broadcast(0.0), 0
    for block in range(0, count, BLOCK):
        for sweep in range(sweeps):
            is_long = sweep % _LONG_JUMPS == 0
            origin = target = 0
            if is_long:  # the two are drawn alike, which makes the move symmetric
                columns = draw_uniform(stream) * (_PILOT_WALKERS - BLOCK)
                origin, target = int(lane(columns, 0)), int(lane(columns, 1))
            for k in range(len(steps)):
                g, h = draw_normals(stream)
                for j, normal in ((0, g), (LANES, h)):
                    x = fma(steps[k], normal, load(state[POSITION + k], block + j))
                    jump = load(landmarks[k], target + j) - load(landmarks[k], origin + j)
                    store(new[POSITION + k], j, x + jump)
            call(address, new, parameters)
            for j in range(0, BLOCK, LANES):
                before, after = load(state[log_psi], block + j), load(new[log_psi], j)
                accept = (draw_uniform(stream) < exp(2 * (after - before))) & (after < math.inf)
                for row in range(len(state)):
                    old = load(state[row], block + j)
                    store(state[row], block + j, where(accept, load(new[row], j), old))
                if not is_long:
                    accepted += where(accept, 1.0, 0.0)
                    tried += LANES
    return lane_sum(accepted) / tried
