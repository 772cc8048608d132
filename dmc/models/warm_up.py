"""Walkers drawn from ψ_I² by random-walk Metropolis, for a model that has no exact way.

A pilot run, which depends on the model alone, finds how long the warm-up must be. It starts one
population too narrow and one too wide, and doubles the time until they can't be told apart.
"""

import math
from typing import NamedTuple

import numpy as np

from dmc.models.evaluator import Evaluator
from dmc.random.stream import Stream, draw_normals, draw_uniform
from dmc.simd.elementary import exp, lane_sum
from dmc.simd.jit import kernel
from dmc.simd.memory import Array, aligned_zeros, call, load, store
from dmc.simd.packs import LANES, broadcast, fma, where
from dmc.walkers import BLOCK, POSITION, Walkers, guide_rows, row_count

_PILOT_WALKERS = 1024
_MOST_SWEEPS = 2**13
_TOLERANCE = 3.0  # standard errors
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
    stream = Stream("warm-up")
    narrow, wide = (Walkers(_PILOT_WALKERS, row_count(dimension, guided=True)) for _ in range(2))
    plan = _explore(evaluator, narrow, stream)
    _check_decay(evaluator, narrow, plan)
    _scatter(evaluator, narrow, stream, plan.centre, plan.width / 2)
    _scatter(evaluator, wide, stream, plan.centre, plan.width * 2)
    done, sweeps = 0, 32
    while sweeps <= _MOST_SWEEPS:
        for walkers in (narrow, wide):
            _sweep(evaluator, walkers, stream, plan, sweeps - done)
        if _alike(narrow, wide, plan):
            if not np.isfinite(narrow.energies).all():
                raise ValueError("model: the local energy is not finite where the walkers go")
            # The difference decays exponentially: twice the time takes it far below the noise.
            return plan._replace(sweeps=2 * sweeps)
        done, sweeps = sweeps, 2 * sweeps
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


def _check_decay(evaluator: Evaluator, walkers: Walkers, plan: WarmUp) -> None:
    """Far out, along each axis and along rays, ψ_I² must fall faster than the volume grows."""
    log_psi = _log_psi(walkers).copy()
    offsets = _positions(walkers) - plan.centre[:, None]
    dimension, far = len(offsets), 2.0**20
    drop = np.zeros((dimension + 1, walkers.count), bool)
    for index, stretched in enumerate([*np.eye(dimension), np.ones(dimension)]):
        _positions(walkers)[:] = plan.centre[:, None] + offsets * (1 + far * stretched[:, None])
        evaluator.fill(walkers.state, walkers.count)
        # Overflow to infinity counts as growth, and NaN as being outside the domain.
        drop[index] = ~(2 * (_log_psi(walkers) - log_psi) > -stretched.sum() * math.log(far))
    if drop.mean(axis=1).min() < 0.7 or plan.width.max() > 1e9:
        raise ValueError("model.trial cannot be normalised: it must decay in every direction")


def _alike(first: Walkers, second: Walkers, plan: WarmUp) -> bool:
    def measures(walkers: Walkers) -> Array:
        scaled = (_positions(walkers) - plan.centre[:, None]) / plan.width[:, None]
        return np.array([_log_psi(walkers), np.abs(scaled).sum(axis=0), scaled.sum(axis=0)])

    a, b = measures(first), measures(second)
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        return False
    error = np.sqrt((a.var(axis=1) + b.var(axis=1)) / first.count)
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
