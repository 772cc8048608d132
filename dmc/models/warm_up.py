"""Walkers drawn from ψ_I² by random-walk Metropolis, for a model that has no exact way.

A pilot run, which depends on the model alone, finds how long the warm-up must be. It starts one
population too narrow, one too wide and one where its search for ψ_I² ended. It doubles the time
until they can't be told apart, from each other or from what they become in as long again.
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
from dmc.simd.packs import LANES, broadcast, fma, where
from dmc.walkers import BLOCK, POSITION, Walkers, guide_rows, row_count

_PILOT_WALKERS = 1024
_MOST_SWEEPS = 2**13
_TOLERANCE = 3.5  # standard errors
_LONG_JUMPS = 4  # every fourth move is as long as the cloud is wide, to pass between pockets

_CANNOT = "model.trial cannot be sampled: "


class WarmUp(NamedTuple):
    centre: Array  # of ψ_I², and its width, for each coordinate
    width: Array
    step: float  # in widths
    sweeps: int


def draw_positions(evaluator: Evaluator, plan: WarmUp, walkers: Walkers, stream: Stream) -> None:
    _scatter(evaluator, walkers, stream, plan.centre, plan.width)
    _sweep(evaluator, walkers, stream, plan, plan.sweeps)
    if not np.isfinite(_log_psi(walkers)).all():
        raise FloatingPointError("a walker found no place where the trial function is nonzero")


def plan_warm_up(evaluator: Evaluator, dimension: int) -> WarmUp:
    """Raises a ValueError if ψ_I² cannot be normalised or sampled."""
    check_decay(evaluator, dimension)
    stream = Stream("warm-up")
    populations = [Walkers(_PILOT_WALKERS, row_count(dimension, guided=True)) for _ in range(3)]
    searched, narrow, wide = populations
    plan = _explore(evaluator, searched, stream)
    _scatter(evaluator, narrow, stream, plan.centre, plan.width / 2)
    _scatter(evaluator, wide, stream, plan.centre, plan.width * 2)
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
            return plan
        earlier = later
    raise ValueError(
        f"{_CANNOT}walkers had not settled after {_MOST_SWEEPS} Metropolis moves each. "
        "Its square may not be normalisable, or may have peaks that are far apart."
    )


def _explore(evaluator: Evaluator, walkers: Walkers, stream: Stream) -> WarmUp:
    """Find where ψ_I² lies, on whatever scale, and a step of which about 40% is accepted."""
    dimension = len(_positions(walkers))
    scales = [math.ldexp(1, index % 21 - 10) for index in range(walkers.count)]
    _scatter(evaluator, walkers, stream, np.zeros(dimension), np.ones(dimension))
    _positions(walkers)[:] *= scales
    evaluator.fill(walkers.state, walkers.count)
    usable = np.flatnonzero(np.isfinite(_log_psi(walkers)))
    if not len(usable):
        raise ValueError(f"{_CANNOT}it is zero, infinite or not a real number everywhere")
    ranked = usable[np.argsort(-_log_psi(walkers)[usable], kind="stable")]
    walkers.replace(np.resize(ranked[: len(ranked) // 2 + 1], walkers.count))

    step = 1 / math.sqrt(dimension)
    for _ in range(48):
        low, centre, high = np.quantile(_positions(walkers), [0.16, 0.5, 0.84], axis=1)
        plan = WarmUp(centre, np.maximum((high - low) / 2, 1e-12), step, 0)
        step *= 0.6 + _sweep(evaluator, walkers, stream, plan, 2 * _LONG_JUMPS)
    return plan


def _measures(walkers: Walkers, plan: WarmUp) -> Array:
    scaled = (_positions(walkers) - plan.centre[:, None]) / plan.width[:, None]
    return np.array([_log_psi(walkers), np.abs(scaled).sum(axis=0), scaled.sum(axis=0)])


def _alike(a: Array, b: Array) -> bool:
    """Whether two populations have the same mean of every measure."""
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        return False
    error = np.sqrt((a.var(axis=1) + b.var(axis=1)) / _PILOT_WALKERS)
    return bool((abs(a.mean(axis=1) - b.mean(axis=1)) <= _TOLERANCE * error).all())


def _positions(walkers: Walkers) -> Array:
    dimension = (len(walkers.state) - row_count(0, guided=True)) // 2
    return walkers.state[POSITION : POSITION + dimension, : walkers.count]


def _log_psi(walkers: Walkers) -> Array:
    return walkers.state[POSITION + len(_positions(walkers)), : walkers.count]


def _scatter(
    evaluator: Evaluator, walkers: Walkers, stream: Stream, centre: Array, width: Array
) -> None:
    for row, middle, spread in zip(_positions(walkers), centre, width, strict=True):
        row[:] = middle + spread * stream.normal(walkers.count)
    evaluator.fill(walkers.state, walkers.count)


def _sweep(
    evaluator: Evaluator, walkers: Walkers, stream: Stream, plan: WarmUp, sweeps: int
) -> float:
    new = aligned_zeros(len(walkers.state), BLOCK)
    return _random_walk(
        walkers.state, walkers.count, sweeps, stream.state, *evaluator, new, plan.width, plan.step
    )


@kernel
def _random_walk(
    state: Array,
    count: int,
    sweeps: int,
    stream: Array,
    address: int,
    parameters: Array,
    new: Array,
    width: Array,
    step: float,
) -> float:
    """Return the share of the short moves that were accepted."""
    log_psi = guide_rows(len(width))[0]
    accepted, tried = broadcast(0.0), 0
    for block in range(0, count, BLOCK):
        for sweep in range(sweeps):
            is_long = sweep % _LONG_JUMPS == 0
            for k in range(len(width)):
                length = width[k] * (max(step, 1 / math.sqrt(len(width))) * 2 if is_long else step)
                g, h = draw_normals(stream)
                for j, normal in ((0, g), (LANES, h)):
                    x = load(state[POSITION + k], block + j)
                    store(new[POSITION + k], j, fma(length, normal, x))
            call(address, new, parameters)
            for j in range(0, BLOCK, LANES):
                before, after = load(state[log_psi], block + j), load(new[log_psi], j)
                # A walker that starts where ψ_I is undefined takes the first way out.
                before = where(abs(before) < math.inf, before, -math.inf)
                accept = (draw_uniform(stream) < exp(2 * (after - before))) & (after < math.inf)
                for row in range(len(state)):
                    old = load(state[row], block + j)
                    store(state[row], block + j, where(accept, load(new[row], j), old))
                if not is_long:
                    accepted += where(accept, 1.0, 0.0)
                    tried += LANES
    return lane_sum(accepted) / tried
